"""The nodes of the pursuit kind."""
