"""The notation for quantities, and the prior distributions that it stands for."""
