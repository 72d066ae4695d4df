# @package _global_
# Liao et al., Tables 2 and 3: the kinematic regression decoder, without attention.
defaults:
  - liao

model:
  decoder: only_regression
