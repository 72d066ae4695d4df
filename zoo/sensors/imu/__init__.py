"""IMUs: synthesis, noise, orientation filters, calibration and alignment."""

FPS = 60
GRAVITY = 9.81
