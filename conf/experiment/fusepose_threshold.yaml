# @package _global_
# FusePose, Table II: NaiveFuse and KineFuse as published, at five thresholds. The first command uses keypoint
# detections, and the second uses images and the trained network of an earlier run.
#
#   imu-zoo train -m experiment=fusepose_threshold data=cmu
#   imu-zoo train -m 'experiment=[fusepose_images,fusepose_threshold]' data=totalcapture_raw recipe=paper \
#     model.images.trained=RUN recipe.steps=0 recipe.epochs=0
defaults:
  - override /fusepose: published/${model}
  - override /model: kinefuse

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: naivefuse,kinefuse
      model.threshold: 0.15,0.2,0.25,0.3,0.35
