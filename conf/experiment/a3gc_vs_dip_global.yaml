# @package _global_
# A3GC-IP, Table 1: DIP, with global targets.
defaults:
  - a3gc
  - override /model: dip

model:
  targets: global
