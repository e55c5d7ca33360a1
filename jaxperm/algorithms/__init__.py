"""What users ask for, the plan that makes a search of it, and the methods that a search can have."""
