# @package _global_
# A3GC-IP, Tables 1 and 2: pre-trained on AMASS, fine-tuned on DIP-IMU, and tested on DIP-IMU and all of
# TotalCapture.
defaults:
  - override /model: a3gc
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

data:
  train: {amass: 1}
  test: [dip_imu, totalcapture]
  parts:
    amass: {only_fps: [120, 60, 59]}  # as in the authors' code
finetune:
  train: {dip_imu: 1}
  recipes:
    paper: {lr: 1e-4}
