"""Tables of magnitudes, fluxes, contrasts and limits."""
