"""Camera calibrations, 2D detections and images."""
