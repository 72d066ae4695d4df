# @package _global_
# MobilePoser without physics: pre-trained on AMASS, then fine-tuned and tested on DIP-IMU. DIP-IMU has no
# translation, so fine-tuning changes only the blocks for positions and rotations.
defaults:
  - override /model: mobileposer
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
  recipes:
    paper: {lr: 5e-5, batch: 32, epochs: 180, validations: 15}  # 15 published epochs
