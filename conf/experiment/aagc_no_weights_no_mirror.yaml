# @package _global_
# AAGC-LSTM, Table 2: no LLW, no CDA.
defaults:
  - aagc_no_weights

augment:
  mirror: false
