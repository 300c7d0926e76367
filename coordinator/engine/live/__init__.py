"""Running nodes on a feed that has no end: its queue, its clock, and the ids of its tracks."""
