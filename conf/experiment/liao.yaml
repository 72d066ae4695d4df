# @package _global_
# Liao et al., Tables 1 to 3: AAGC-LSTM's protocol, fine-tuned and tested on DIP-IMU. The baselines of Table 1
# are that paper's.
defaults:
  - aagc
  - override /model: tcn_kinematic

augment:
  mirror: false
model:
  recipes:
    paper: {clip: 0}
