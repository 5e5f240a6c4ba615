"""The saved format, which docs/format.md describes."""
