name: napari-mcnnfnm
