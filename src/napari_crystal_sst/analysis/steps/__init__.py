"""The method's steps in order, on one frame."""
