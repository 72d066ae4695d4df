# @package model
# Our AdaDeepFuse on images. It trains on single frames, which cannot calibrate a sensor, so its test must not.
calibrate: false
