# @package _global_
# AAGC-LSTM, Table 2: without per-joint loss weights or mirroring ("no LLW", "no CDA").
defaults:
  - aagc_no_weights

augment:
  mirror: false
