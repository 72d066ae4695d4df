# GAIP's SingleOne-IMU: real sensors on five people, one of whom is the test split.
name: singleone
_target_: zoo.data.sources.gaip.SingleOne
root: datasets/singleone
