"""Fixes what a user's functions compute at one moment, and names that by a hash."""
