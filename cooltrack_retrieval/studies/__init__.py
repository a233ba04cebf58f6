"""The commands that combine many fits or need none, each in its own module, and the batch runner that they share."""
