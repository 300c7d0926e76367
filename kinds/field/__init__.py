"""The simulator's side of the field kind; `kind.py` joins its parts."""
