# @package _global_
# GAIP, Table 6: the discriminator learns once in 8 steps.
defaults:
  - gaip

model:
  interval: 8
