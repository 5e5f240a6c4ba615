"""The atomic columns: the motif's sites, a start for each column, their joint fit, and their neighbours."""
