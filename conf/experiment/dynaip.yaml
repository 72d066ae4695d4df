# @package _global_
# DynaIP: trained on real Xsens recordings, whose MVNX files go into the set `folder`, and tested on DIP-IMU
# and on that set's test subjects. 'data.train=[folder,dip_imu]' is the paper's starred variant.
defaults:
  - override /model: dynaip
  - override /data: mixture
  - override /body: smpl
  - override /recipe: paper

augment:
  mirror: false
data:
  train: [folder]
  test: [dip_imu, folder]
