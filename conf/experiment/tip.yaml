# @package _global_
# TIP: trained on AMASS and DIP-IMU together, and tested on DIP-IMU and all of TotalCapture.
defaults:
  - override /model: tip
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
model:
  any_heading: false
data:
  train: [amass, dip_imu]
  test: [dip_imu, totalcapture]
