# One process for each GPU, or two on a machine without any. Under torchrun or SLURM, they set the counts.
defaults:
  - default

devices: auto
