"""Scores, the result folder and the report."""
