"""Tools for reading a user's traced `evaluate`, and for trying it out on samples."""
