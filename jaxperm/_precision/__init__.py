"""Finds out whether 32 bits serve a user's `evaluate`, and scores sequences at the precision of the data."""
