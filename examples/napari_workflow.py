"""Denoise two channels together through the plugin's command, and add the results to a viewer."""

import napari
import npe2

plugins = npe2.PluginManager.instance()
plugins.discover()

viewer = napari.Viewer()
channels = viewer.open_sample("napari-mcnnfnm", "microscope")
results = plugins.commands.execute(
    "napari-mcnnfnm.denoise_layer", args=(channels,), kwargs={"preset": "fast"}
)
for noisy, result in zip(channels, results, strict=True):
    noisy.visible = False
    viewer.add_layer(result)

if __name__ == "__main__":
    napari.run()
