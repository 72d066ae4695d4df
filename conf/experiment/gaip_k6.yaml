# @package _global_
# GAIP, Table 6: the discriminator is updated once every 6 steps.
defaults:
  - gaip

model:
  interval: 6
