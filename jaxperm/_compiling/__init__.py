"""A program's identity, its compilation, and the caches that keep it."""
