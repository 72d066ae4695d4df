"""From a user's sensor files to calibrated readings."""
