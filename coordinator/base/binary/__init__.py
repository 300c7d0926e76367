"""The base station of the binary kind."""
