# @package _global_
# A3GC-IP, Table 2: the cells keep a fixed adjacency.
defaults:
  - a3gc

model:
  adaptive: false
