"""The napari plugin: layers in and out, the widget, the menu action and the samples."""
