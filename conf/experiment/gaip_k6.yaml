# @package _global_
# GAIP, Table 6: the discriminator learns once in 6 steps.
defaults:
  - gaip

model:
  interval: 6
