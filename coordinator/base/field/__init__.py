"""The base station of the field kind."""
