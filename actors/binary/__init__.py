"""The nodes of the binary kind."""
