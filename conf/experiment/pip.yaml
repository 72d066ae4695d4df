# @package _global_
# PIP without physics: pre-trained on AMASS, fine-tuned on DIP-IMU, and tested on DIP-IMU and all of
# TotalCapture. DIP-IMU has no translation, so fine-tuning changes only the three pose networks.
defaults:
  - override /model: pip
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
data:
  train: {amass: 1}
  test: [dip_imu, totalcapture]
finetune:
  train: {dip_imu: 1}
