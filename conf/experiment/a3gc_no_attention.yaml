# @package _global_
# A3GC-IP, Table 2: without attention.
defaults:
  - a3gc

model:
  attention: false
