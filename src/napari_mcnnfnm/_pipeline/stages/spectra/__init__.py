"""The stage for many channels that are mixtures of a few spectra."""
