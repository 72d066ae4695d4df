# @package _global_
# GAIP, Tables 3 and 4: TransPose, on GAIP's training set.
defaults:
  - override /model: transpose
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
data:
  train: {amass: 93, dip_imu: 4, singleone: 3}
  test: [dip_imu, totalcapture, singleone, mixamo]
  parts:
    amass: {only_fps: [120, 60, 59]}  # as in the authors' code
