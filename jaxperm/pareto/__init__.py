"""Ranking, crowding, the archive and quality indicators."""
