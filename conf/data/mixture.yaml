# Several data sets at once. docs/experiments.md explains it.
defaults:
  - amass@parts.amass
  - dip_imu@parts.dip_imu
  - totalcapture@parts.totalcapture
  - singleone@parts.singleone
  - mixamo@parts.mixamo
  - transpose_pt@parts.transpose_pt
  - cmu@parts.cmu
  - open@parts.open
  - hdm05@parts.hdm05
  - folder@parts.folder
  - demo@parts.demo
  - _self_

name: mixture
root: datasets  # holds a folder for each set in use, named as the set
train: null     # each set's share of the windows, as {amass:9,dip_imu:1}; or a list: by their sizes
test: ???       # the sets that are scored, each apart, as [dip_imu,totalcapture]
parts:
  amass: {root: "${data.root}/amass"}
  dip_imu: {root: "${data.root}/dip_imu"}
  totalcapture: {root: "${data.root}/totalcapture"}
  singleone: {root: "${data.root}/singleone"}
  mixamo: {root: "${data.root}/mixamo"}
  transpose_pt: {root: "${data.root}/transpose_pt"}
  cmu: {root: "${data.root}/cmu"}
  open: {root: "${data.root}"}  # it is made of the folders cmu, cmu_more, accad and hdm05
  hdm05: {root: "${data.root}/hdm05"}
  folder: {root: "${data.root}/folder"}
