"""Reads and writes text, tables, JSON, TOML and users' Python files, and knows none of their meanings."""
