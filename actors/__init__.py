"""Code that would run on a real sensor or robot, and nothing else."""
