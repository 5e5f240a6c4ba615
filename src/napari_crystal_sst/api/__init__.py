"""The public functions and `Analysis`, which join the analysis to its files."""
