"""The three samplers. All work in z, where the prior is a standard normal and has no edges."""
