"""Compiles grids of models into coefficient files. A fit never imports this package.

`readers` makes a `Grid` and `grid` screens it. `track_fit` or `state_fit` fits its evolution, and `emission` its bands.
`evolution` and `burning_tables` turn the fit into the splines of a model, and `compiler` runs these steps.

Two words recur. A *lane* is one of several quantities along the last axis of an array, as in `Spline`. The *clock* is
ln(u + offset), where u is the time in Myr that a planet has cooled along its track.
"""
