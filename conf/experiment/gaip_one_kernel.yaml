# @package _global_
# GAIP, Table 7: GAIP-Uni, with the plain adjacency matrix as the only kernel.
defaults:
  - gaip

model:
  kernels: 1
