"""The software of a corridor's trip-wires. Start at node.py, and then read online.py."""
