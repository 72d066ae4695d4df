# @package _global_
# A3GC-IP, Table 1: DIP, predicting global rotations.
defaults:
  - a3gc
  - override /model: dip

model:
  targets: global
