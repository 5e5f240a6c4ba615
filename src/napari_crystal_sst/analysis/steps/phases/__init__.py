"""The lattices that an image shows besides its first: beside it, on top of it, or within its range of strain."""
