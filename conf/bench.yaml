# Measure speed and memory. Run it on an idle machine.
#
#   imu-zoo bench
#   imu-zoo bench model=a3gc parts=reference threads=2
#
# Parts:
#   speed      each entry's training and inference rates, peak memory, and time for a streamed frame
#   reference  the graph recurrent entries against a plain form of the papers' equations
#   overhead   what data, Lightning and MLflow add to a bare training loop
#   cameras    triangulation and fusion
#   following  tracking people through simulated multi-camera captures
#   identity   how often that takes the wrong person, with the motion of the CMU set in root=
#   size       import time and training memory with one and ten copies of the CMU set in root=
#   hour       the memory that scoring a one-hour sequence takes
#
# Without model=, every entry is measured, at the size that the recipe gives.
defaults:
  - _self_
  - model: null
  - recipe: paper

parts: [speed, reference, cameras]
threads: 1
accelerator: auto    # or cpu, cuda
repeats: 3
seconds: 3           # the length of each of the overhead's runs
root: datasets/cmu
output: null         # a JSON file for the figures
overwrite: false
