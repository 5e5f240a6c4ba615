"""Each output, declared once, and the interface that every kind of result has."""
