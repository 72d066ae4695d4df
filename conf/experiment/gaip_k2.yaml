# @package _global_
# GAIP, Table 6: the discriminator is updated once every 2 steps.
defaults:
  - gaip

model:
  interval: 2
