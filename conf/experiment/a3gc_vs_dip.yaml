# @package _global_
# A3GC-IP, Table 1: DIP, predicting local rotations.
defaults:
  - a3gc
  - override /model: dip
