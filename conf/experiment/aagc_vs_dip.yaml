# @package _global_
# AAGC-LSTM, Table 1: DIP, fine-tuned on DIP-IMU.
defaults:
  - aagc
  - override /model: dip
