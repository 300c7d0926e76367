"""The simulator's side of the corridor kind; `kind.py` joins its parts."""
