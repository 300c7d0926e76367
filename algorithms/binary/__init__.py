"""The mathematics of the binary kind."""
