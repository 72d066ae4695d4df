# @package _global_
# AAGC-LSTM, Table 1: DIP, fine-tuned on TotalCapture.
defaults:
  - aagc_totalcapture
  - override /model: dip
