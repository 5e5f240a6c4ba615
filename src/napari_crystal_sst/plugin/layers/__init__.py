"""Between napari's layers and the library's images and results."""
