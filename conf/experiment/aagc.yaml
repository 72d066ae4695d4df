# @package _global_
# AAGC-LSTM, Tables 1 and 2: pre-trained on AMASS, which gives the rows "trained on synthetic data", then
# fine-tuned and tested on DIP-IMU.
defaults:
  - override /model: aagc
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

protocol: core15
data:
  train: {amass: 1}
  test: [dip_imu, totalcapture]
  parts:
    dip_imu: {trim: 0}
    totalcapture: {finetune: true}  # s4 and s5 are the test split
finetune:
  train: {dip_imu: 1}
  test: [dip_imu]
model:
  recipes:
    paper: {decay: 0.96, decay_every: 2000, clip: 1.0}  # also applies to the baselines
