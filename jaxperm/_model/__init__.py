"""What a search is about: spaces, problems, populations, limits and results. It knows no algorithm."""
