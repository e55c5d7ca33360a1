"""What several problems use: their base class, and the parts of their readers."""
