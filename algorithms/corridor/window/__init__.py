"""Association over a window: what a sensor and its neighbours have yet to settle.

graph.py builds the links that could join the crossings, propagation.py gives each a chance, and
causes.py reads off what made the deciding sensor's own. It is the graph of offline/links.py in
small, written with numpy because a sensor must not load numba.
"""
