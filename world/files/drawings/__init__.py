"""Reads points, lines and polygons from a table of segments, GeoJSON or a DXF drawing."""
