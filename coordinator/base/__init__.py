"""Code that would run on the base station: assignment, coverage and central methods."""
