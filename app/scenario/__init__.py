"""Scenarios: their settings, and how they are loaded and checked."""

from onehop.scenario.settings import Scenario

__all__ = ["Scenario"]
