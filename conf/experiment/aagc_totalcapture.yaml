# @package _global_
# AAGC-LSTM, Table 1: fine-tuned on TotalCapture's s1 to s3, and tested on s4 and s5.
defaults:
  - aagc

finetune:
  train: {dip_imu: 0, totalcapture: 1}
  test: [totalcapture]
