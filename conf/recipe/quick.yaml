# Trains narrower networks in minutes on two cores. On so small a budget, many short windows and a high
# learning rate work best.
name: quick
otherwise: {steps: 1000, batch: 16, frames: 16, lr: 5e-3, warmup: 0.05, clip: 1.0, validations: 4}
