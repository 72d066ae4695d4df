# @package _global_
# AAGC-LSTM, Table 2: without longitudinal loss weighting (no LLW).
defaults:
  - aagc

model:
  loss_weights: false
