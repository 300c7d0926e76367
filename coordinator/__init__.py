"""Placement, time, recovery and metrics, and the base station's part in each kind."""
