"""What is read off the transform: rotation, deformation, grains and defects (paper, sections 3.3 and 3.4)."""
