"""The nodes of the field kind."""
