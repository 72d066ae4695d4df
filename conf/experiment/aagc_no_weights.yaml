# @package _global_
# AAGC-LSTM, Table 2: without per-joint loss weights, the paper's longitudinal loss weighting ("no LLW").
defaults:
  - aagc

model:
  loss_weights: false
