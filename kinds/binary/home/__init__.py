"""The simulator's side of a home with motion sensors."""
