"""Questions that take many runs: sweeps and chaos."""
