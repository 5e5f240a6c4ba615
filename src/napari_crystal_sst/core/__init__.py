"""The method: arrays in, arrays out, a folder for each step.

Vectors in the plane are complex numbers x + iy, as displayed: x to the right, y up.
Wave vectors are in cycles per pixel, and angles in radians.
"""
