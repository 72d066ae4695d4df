# A second test set, from another laboratory. It has no training split.
name: hdm05
_target_: zoo.data.sources.acclaim.Hdm05
root: datasets/hdm05
fps: 120
