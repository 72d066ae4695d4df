"""Layers in plain torch. They know nothing of sensors or data sets."""
