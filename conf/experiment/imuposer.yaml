# @package _global_
# IMUPoser: pre-trained on AMASS, then fine-tuned and tested on DIP-IMU. evaluate sensors= scores other layouts.
defaults:
  - override /model: imuposer
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
model:
  any_heading: false
data:
  train: {amass: 1}
  test: [dip_imu]
finetune:
  train: {dip_imu: 1}
