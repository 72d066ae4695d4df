# @package _global_
# AAGC-LSTM, Table 1: TransPose, fine-tuned on DIP-IMU.
defaults:
  - aagc
  - override /model: transpose
