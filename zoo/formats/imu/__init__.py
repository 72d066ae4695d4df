"""Tables of sensor readings, and the rig file that describes them."""
