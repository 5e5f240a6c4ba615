"""Micrographs in, results out."""
