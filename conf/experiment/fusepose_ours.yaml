# @package _global_
# This project's fusions, as further rows for FusePose's Tables I and III: the same data, network and schedule.
#
#   imu-zoo train -m experiment=fusepose_ours data.root=DIR recipe=paper model.images.imagenet=resnet152-394f9c45.pth
defaults:
  - fusepose_images
  - override /data: totalcapture_raw
  - override /fusepose: ours/${model}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: naivefuse,kinefuse,adadeepfuse,smoothfuse
