"""The options and the image, checked, and the image cut into pieces."""
