"""Benchmarks. Run each from the checkout with `python -m experiments.NAME`, with nothing else running."""
