"""The simulator's side of the pursuit kind; `kind.py` joins its parts."""
