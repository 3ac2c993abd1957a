"""A segmented image as a mesh of its fluid."""
