"""The napari plugin: layers, readers, writer, samples and widgets."""
