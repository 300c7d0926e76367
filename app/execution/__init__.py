"""Carrying out runs, one or many, and summing them up."""
