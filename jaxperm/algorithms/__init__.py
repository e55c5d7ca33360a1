"""Search algorithms: immutable parameters, with pure functions that start and advance a search."""
