# @package _global_
# A3GC-IP, Table 1: DIP, with local targets.
defaults:
  - a3gc
  - override /model: dip
