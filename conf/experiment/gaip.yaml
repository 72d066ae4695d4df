# @package _global_
# GAIP, Tables 3 to 8: the stages train separately on AMASS, and then together, adversarially, on three data
# sets. Unlike in the paper, TotalCapture's motions are left out of AMASS, because they are a test set.
defaults:
  - override /model: gaip
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
data:
  train: {amass: 1}
  test: [dip_imu, totalcapture, singleone, mixamo]
  parts:
    amass: {only_fps: [120, 60, 59]}  # as in the authors' code
model:
  pelvis: aligned  # the published network, at every recipe
  residual: input
  stages_alone: 1
  recipes:
    paper: {patience: 10}
finetune:
  train: {amass: 93, dip_imu: 4, singleone: 3}
  model: {stages_alone: 0}
