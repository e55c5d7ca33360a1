"""Each recogniser looks for one kind of structure in a user's `evaluate`, and gives a faster evaluator."""
