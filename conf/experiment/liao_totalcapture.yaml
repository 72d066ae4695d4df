# @package _global_
# Liao et al., Table 1: fine-tuned on TotalCapture's s1 to s3, and tested on s4 and s5.
defaults:
  - liao

finetune:
  train: {dip_imu: 0, totalcapture: 1}
  test: [totalcapture]
