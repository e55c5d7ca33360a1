"""What knows nothing of searching: errors, text, lazy imports, signals and worker processes."""
