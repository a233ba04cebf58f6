"""From grids to coefficient files. A fit never imports this."""
