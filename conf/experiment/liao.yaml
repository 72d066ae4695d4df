# @package _global_
# Liao et al., Tables 1 to 3: fine-tuned and tested on DIP-IMU, following AAGC-LSTM's protocol. The baselines
# in Table 1 are AAGC-LSTM's experiments.
defaults:
  - aagc
  - override /model: tcn_kinematic

augment:
  mirror: false
model:
  recipes:
    paper: {clip: 0}
