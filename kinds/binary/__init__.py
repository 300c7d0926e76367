"""The simulator's side of the binary kind; `kind.py` joins its parts."""
