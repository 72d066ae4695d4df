# @package _global_
# GAIP, Tables 3 and 4: DIP, on GAIP's training set.
defaults:
  - gaip_vs_transpose
  - override /model: dip
