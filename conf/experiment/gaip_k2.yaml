# @package _global_
# GAIP, Table 6: the discriminator learns once in 2 steps.
defaults:
  - gaip

model:
  interval: 2
