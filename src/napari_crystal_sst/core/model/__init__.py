"""The paper's model, f = α S(φ) + c, fitted to the pixels, and what its residual says.

φ is held at each node as a `place`, u + iv, which counts cycles of two followed waves, and as those two `waves`,
which are its gradient. Each node answers for the block of pixels round it.
"""
