"""What a user knows of an object, parsed once for any model."""
