"""Each sensor's heading, from the motion. See docs/headings.md.

A horizontal vector is the complex number z + ix, so that turning it about the vertical multiplies it by
exp(i angle). A sensor's *heading error* is the turn that takes its world to the one in which the subject
faced +z during calibration.
"""
