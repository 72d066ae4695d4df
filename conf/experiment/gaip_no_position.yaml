# @package _global_
# GAIP, Table 5: V3, without the position loss.
defaults:
  - gaip

model:
  position_weight: 0
