"""The base station of the pursuit kind."""
