"""The mathematics: pure functions, with no messages and no I/O."""
