# @package _global_
# GAIP, Table 5: V2, without the adversarial loss.
defaults:
  - gaip

model:
  adversarial_weight: 0
