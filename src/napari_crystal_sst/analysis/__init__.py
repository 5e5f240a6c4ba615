"""The stages in order, and the result."""
