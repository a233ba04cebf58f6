"""The half of a model that gives light: bands, spectra and their scatter."""
