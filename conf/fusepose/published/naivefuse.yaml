# @package model
# NaiveFuse as published, for the fusepose experiments.
calibrate: false
threshold: 0.25
