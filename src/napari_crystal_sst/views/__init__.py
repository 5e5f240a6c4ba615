"""Results as they are shown, in napari and in a figure alike. Strain is in %, and lengths are in nm if they can be."""
