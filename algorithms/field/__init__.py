"""The mathematics of the field kind."""
