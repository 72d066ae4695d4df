# @package _global_
# FusePose, Table V: AlgTri, NaiveFuse and KineFuse as published, on Human3.6M's images. The IMUs are the true
# bone directions, so the paper leaves out AdaDeepFuse.
#
#   imu-zoo train -m experiment=fusepose_h36m data.root=DIR recipe=paper model.images.imagenet=resnet152-394f9c45.pth
defaults:
  - fusepose_images
  - override /data: h36m

model:
  recipes:
    paper: {size: 384}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: algtri,naivefuse,kinefuse
