# Write a trained entry as ONNX, from calibrated readings to rotations, and check it in onnxruntime.
#
#   imu-zoo export output=livepose.onnx
#   imu-zoo export ckpt=runs/NAME/best.ckpt output=model.onnx
#
# It needs `pip install "imu-zoo[onnx]"`. docs/own-sensors.md describes the file's inputs and outputs.
ckpt: livepose       # a checkpoint, a run's folder, or the name of shipped weights
output: ???          # .onnx
overwrite: false
