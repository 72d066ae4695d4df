# @package _global_
# GAIP, Table 8: both training phases on AMASS, then fine-tuning on DIP-IMU and SingleOne-IMU only.
defaults:
  - gaip

model:
  stages_alone: 0.5
  recipes:
    paper: {patience: 0}  # early stopping could end the run before the adversarial phase
finetune:
  train: {amass: 0}
  recipes:
    paper: {patience: 10}
