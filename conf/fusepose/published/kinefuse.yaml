# @package model
# KineFuse as published, for the fusepose experiments.
calibrate: false
threshold: 0.25
adaptive: false
