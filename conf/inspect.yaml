# Say what a recording of your own sensors holds, and draft its rig.
#
#   imu-zoo inspect input=recording/ output=rig.yaml
#   imu-zoo inspect input=table.csv rig=begun.yaml output=rig.yaml
#
# It lists devices, quantities, units, rates, lengths, gaps and still periods. See docs/own-sensors.md.
input: ???           # a folder, a zip archive or a table, as for predict
rig: null            # a rig whose statements are kept; only the rest is guessed
output: null         # the rig to write; by default it is printed
overwrite: false
