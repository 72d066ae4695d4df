"""Skeletons as data, kinematics and meshes."""
