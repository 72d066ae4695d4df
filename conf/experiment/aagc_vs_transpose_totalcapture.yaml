# @package _global_
# AAGC-LSTM, Table 1: TransPose, fine-tuned on TotalCapture.
defaults:
  - aagc_totalcapture
  - override /model: transpose
