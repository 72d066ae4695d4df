# @package _global_
# AAGC-LSTM, Table 1: the three-stage form, "Ours (TP)", fine-tuned on TotalCapture.
defaults:
  - aagc_totalcapture
  - override /model: aagc_tp
