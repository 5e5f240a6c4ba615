"""The ``crystal-sst`` command."""
