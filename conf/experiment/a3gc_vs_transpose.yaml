# @package _global_
# A3GC-IP, Table 1: TransPose, with the position noise that this paper uses for all three-stage models.
defaults:
  - a3gc
  - override /model: transpose

model:
  position_noise: [0.025, 0.04]
