"""Following people through a home from its motion sensors."""
