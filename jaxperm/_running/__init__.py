"""What happens on the host during a search: `solve`, its loop, its history, and ask and tell."""
