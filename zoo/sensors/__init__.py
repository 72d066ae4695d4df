"""What sensors measure: synthesis, noise, calibration and normalisation."""
