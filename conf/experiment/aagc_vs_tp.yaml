# @package _global_
# AAGC-LSTM, Table 1: the three-stage form, "Ours (TP)", fine-tuned on DIP-IMU.
defaults:
  - aagc
  - override /model: aagc_tp
