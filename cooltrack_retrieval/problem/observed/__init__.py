"""One companion's data, as one model sees them."""
