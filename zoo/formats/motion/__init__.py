"""Files that hold a body's motion: BVH, ASF/AMC, MVNX and our own ``.npz``."""
