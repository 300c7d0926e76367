"""Running nodes: hosts, the clock, placement, recovery and metrics."""
