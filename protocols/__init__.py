"""What the layers agree on: messages and their codec, sites, tables, settings and errors."""
