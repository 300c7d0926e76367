"""The base station of the corridor kind."""
