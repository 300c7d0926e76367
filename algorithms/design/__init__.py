"""Choosing where sensors go, by quick models that need no simulation."""
