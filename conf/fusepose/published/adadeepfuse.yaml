# @package model
# AdaDeepFuse as published, for the fusepose experiments.
calibrate: false
residuals: false
