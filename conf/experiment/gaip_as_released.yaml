# @package _global_
# GAIP with the input and the stages of the authors' released code. It is in none of the paper's tables.
defaults:
  - gaip

model:
  pelvis: world
  residual: latent
