"""Scenes of motion, the page that plays them, and figures."""
