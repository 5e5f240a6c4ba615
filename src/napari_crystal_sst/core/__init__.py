"""The method: arrays in, arrays out, a module per stage.

Vectors in the plane are complex numbers x + iy, as displayed: x to the right, y up.
Wave vectors are in cycles per pixel, and angles in radians.
"""
