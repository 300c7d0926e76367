"""The `offline` method: tracks from a whole log. Start at solve.py."""
