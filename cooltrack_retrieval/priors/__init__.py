"""The quantity notation, and the distributions that it stands for."""
