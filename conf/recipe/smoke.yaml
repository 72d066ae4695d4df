# Trains for a few seconds, to check that everything runs.
name: smoke
otherwise: {steps: 6, batch: 4, frames: 16, lr: 3e-3, clip: 1.0, validations: 2}
