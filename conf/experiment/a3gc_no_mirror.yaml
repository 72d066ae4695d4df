# @package _global_
# A3GC-IP, Table 2: without mirroring, the paper's contralateral data augmentation ("-CDA").
defaults:
  - a3gc

augment:
  mirror: false
