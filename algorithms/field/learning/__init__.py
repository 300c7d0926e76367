"""Learns the tracker's model from readings alone, before a run."""
