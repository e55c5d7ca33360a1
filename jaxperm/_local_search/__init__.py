"""The general moves, and the searches over them that need nothing but `evaluate`."""
