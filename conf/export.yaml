# Write a trained entry as ONNX, from calibrated readings to rotations, and check it in onnxruntime.
#
#   imu-zoo export ckpt=anypose sensors=lower_body output=anypose.onnx
#   imu-zoo export ckpt=runs/NAME/best.ckpt output=model.onnx
#
# It needs `pip install "imu-zoo[onnx]"`. docs/own-sensors.md describes the file's inputs and outputs.
ckpt: livepose       # a checkpoint, a run's folder, or the name of shipped weights
output: ???          # .onnx
sensors: null        # the sites of the inputs, in order, or a named layout; by default the entry's own
height: null         # the subject's, in metres; by default the built-in body's
overwrite: false
