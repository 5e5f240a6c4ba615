"""Files of coordinates."""
