# @package _global_
# GAIP, Table 7: GAIP-Uni, with the plain adjacency as the one kernel.
defaults:
  - gaip

model:
  kernels: 1
