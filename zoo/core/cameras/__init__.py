"""What the camera entries share: their base class, the threshold search, and loading."""
