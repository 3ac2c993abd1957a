"""Reading an image of a sample: from a scanner's files to the voxels that are fluid."""
