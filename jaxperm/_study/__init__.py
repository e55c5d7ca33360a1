"""Studies: instances by configurations by seeds, with their tables, and tuning on top of them."""
