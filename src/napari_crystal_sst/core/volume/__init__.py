"""Crystals in three dimensions. Vectors are along (plane, row, col), in voxels of the shortest side."""
