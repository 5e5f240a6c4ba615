"""The band-limited synchrosqueezed transform (paper, section 3.2)."""
