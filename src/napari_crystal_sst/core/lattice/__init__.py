"""Find the reference lattice, the waves to follow and the noise (paper, section 3.1)."""
