"""What can be found out about a user's `evaluate`, and the faster ways to score a move that follow."""
