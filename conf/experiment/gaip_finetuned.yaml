# @package _global_
# GAIP, Table 8: both phases on AMASS, then fine-tuning on the two real sets alone.
defaults:
  - gaip

model:
  stages_alone: 0.5
  recipes:
    paper: {patience: 0}  # or it could stop before the adversarial phase
finetune:
  train: {amass: 0}
  recipes:
    paper: {patience: 10}
