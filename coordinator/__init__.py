"""The base station's code, and the engines that run nodes."""
