"""The scan's own errors. Shifts here are (down, right), in the pixels that were recorded."""
