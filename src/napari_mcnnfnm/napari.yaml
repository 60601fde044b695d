name: napari-mcnnfnm
display_name: MC-NNFNM
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-mcnnfnm.widget
      title: Open the Denoise widget
      python_name: napari_mcnnfnm._napari.views.widget:DenoiseWidget
    - id: napari-mcnnfnm.folder_widget
      title: Open the widget that denoises a folder
      python_name: napari_mcnnfnm._napari.views.folder:FolderWidget
    - id: napari-mcnnfnm.open_files
      title: Open a microscope's file...
      python_name: napari_mcnnfnm._napari.commands:open_files
    - id: napari-mcnnfnm.denoise_selection
      title: Denoise selected layers
      python_name: napari_mcnnfnm._napari.commands:denoise_selection
    - id: napari-mcnnfnm.denoise_layer
      title: Denoise a layer (for scripts)
      python_name: napari_mcnnfnm._napari.scripting:denoise_layer
      enablement: "False" # the command palette has no layer to give it
    - id: napari-mcnnfnm.sample_photograph
      title: Open a photograph with simulated noise
      python_name: napari_mcnnfnm._napari.samples:photograph
    - id: napari-mcnnfnm.sample_microscope
      title: Open a microscope image with simulated noise
      python_name: napari_mcnnfnm._napari.samples:microscope
    - id: napari-mcnnfnm.sample_volume
      title: Open a simulated z-stack
      python_name: napari_mcnnfnm._napari.samples:volume
    - id: napari-mcnnfnm.sample_time_lapse
      title: Open a simulated time-lapse of neurons
      python_name: napari_mcnnfnm._napari.samples:time_lapse
    - id: napari-mcnnfnm.read
      title: Read a microscope's file
      python_name: napari_mcnnfnm._napari.reader:reader_for
  readers:
    # No plain TIFF or PNG, for which napari would then ask which reader to use.
    - command: napari-mcnnfnm.read
      accepts_directories: true
      filename_patterns: [
        "*.czi", "*.nd2", "*.lif", "*.lsm", "*.stk", "*.oib", "*.oif", "*.ims", "*.dm3", "*.dm4",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.map.gz", "*.mrc.gz", "*.nii", "*.nii.gz",
        "*.fits", "*.fit", "*.fts", "*.h5", "*.hdf5", "*.hdf", "*.ome.tif", "*.ome.tiff", "*.zarr",
        "*.zarr.zip", "*iff.index", # This is NDTiff.index. npe2 matches no capital letter in a name.
      ]
  widgets:
    - command: napari-mcnnfnm.widget
      display_name: Denoise
    - command: napari-mcnnfnm.folder_widget
      display_name: Denoise a folder
  menus:
    napari/file/io_utilities:
      - command: napari-mcnnfnm.open_files
    napari/layers/filter:
      - command: napari-mcnnfnm.denoise_selection
  sample_data:
    - key: photograph
      display_name: Photograph (simulated noise)
      command: napari-mcnnfnm.sample_photograph
    - key: microscope
      display_name: Microscope, two stains (simulated photon noise)
      command: napari-mcnnfnm.sample_microscope
    - key: volume
      display_name: Z-stack of nuclei (simulated)
      command: napari-mcnnfnm.sample_volume
    - key: time-lapse
      display_name: Time-lapse of neurons (simulated)
      command: napari-mcnnfnm.sample_time_lapse
