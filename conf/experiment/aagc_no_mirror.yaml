# @package _global_
# AAGC-LSTM, Table 2: without mirroring, the paper's contralateral data augmentation ("no CDA").
defaults:
  - aagc

augment:
  mirror: false
