"""Spectra and their covariances."""
