"""The mathematics of the pursuit kind."""
