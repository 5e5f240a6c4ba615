"""The ways to run the steps: on one image, in tiles, or on a movie."""
