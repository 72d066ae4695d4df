name: linear
summary: Ridge regression from one frame; the floor for every network
_target_: zoo.models.linear.Linear
penalty: 10.0
sensors: six  # any layout
