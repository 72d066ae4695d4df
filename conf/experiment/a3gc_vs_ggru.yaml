# @package _global_
# A3GC-IP, Table 1: G-GRU.
defaults:
  - a3gc
  - override /model: ggru
