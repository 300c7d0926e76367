"""The nodes of the corridor kind."""
