"""Files that hold a body's motion: BVH, ASF/AMC, MVNX, glTF, joint angles and our own ``.npz``."""
