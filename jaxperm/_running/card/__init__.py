"""What a card does for a search that starts on the cores: it searches beside them, or takes over."""
