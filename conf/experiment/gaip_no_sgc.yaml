# @package _global_
# GAIP, Table 5: V1, without the s-GC modules.
defaults:
  - gaip

model:
  kernels: 0
