"""Saving a search, and resuming it in this or a later release."""
