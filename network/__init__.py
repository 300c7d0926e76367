"""Simulated hardware: topology, channel, radio, energy, motion and faults."""
