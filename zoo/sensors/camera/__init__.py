"""Cameras: their model, triangulation, tracking people, and a simulator."""
