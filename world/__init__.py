"""What is true: layouts, target motion, sensing, and users' files."""
