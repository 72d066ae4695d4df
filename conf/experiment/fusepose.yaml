# @package _global_
# FusePose, Tables I and III: its four methods as published, trained and tested on TotalCapture's images.
#
#   imu-zoo train -m experiment=fusepose data.root=DIR recipe=paper model.images.imagenet=resnet152-394f9c45.pth
defaults:
  - fusepose_images
  - override /data: totalcapture_raw

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: algtri,naivefuse,kinefuse,adadeepfuse
