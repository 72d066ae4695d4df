# @package _global_
# TransPose, Tables 2 and 3, with its translation: pre-trained on AMASS, fine-tuned on DIP-IMU, and tested on
# DIP-IMU and all of TotalCapture. DIP-IMU has no translation, so fine-tuning changes only the pose networks.
defaults:
  - override /model: transpose
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
data:
  train: {amass: 1}
  test: [dip_imu, totalcapture]
  parts:
    amass: {only_fps: [120, 60, 59]}  # as the authors' code
model:
  translation: true
  recipes:
    paper: {batch: 256, decay: 1.0, patience: 10}
finetune:
  train: {dip_imu: 1}
