# @package _global_
# FusePose, Table IV: KineFuse as published, with sensors on the thighs and upper arms, on the shins and
# forearms, and on all eight.
#
#   imu-zoo train -m experiment=fusepose_sensors data=cmu
defaults:
  - override /fusepose: published/${model}
  - override /model: kinefuse

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.sensors: >-
        [left_thigh,right_thigh,left_upper_arm,right_upper_arm],
        [left_shin,right_shin,left_forearm,right_forearm],
        [left_thigh,right_thigh,left_shin,right_shin,left_upper_arm,right_upper_arm,left_forearm,right_forearm]
