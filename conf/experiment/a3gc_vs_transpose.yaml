# @package _global_
# A3GC-IP, Table 1: TransPose, with the noise that this paper gives all staged models.
defaults:
  - a3gc
  - override /model: transpose

model:
  position_noise: [0.025, 0.04]
