"""Plans outside a search: reading, completing, explaining and pinning them."""
