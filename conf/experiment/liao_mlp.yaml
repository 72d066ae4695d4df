# @package _global_
# Liao et al., Tables 2 and 3: an MLP as the decoder.
defaults:
  - liao

model:
  decoder: mlp
