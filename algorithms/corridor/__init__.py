"""The mathematics of the corridor kind."""
