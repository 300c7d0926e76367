"""The motion sensors of a home."""
