"""What all kinds share of the world: layouts, paths and users' files."""
