"""Readers of users' files: tables, photometry, spectra, contrast curves, catalogues and posterior samples."""
