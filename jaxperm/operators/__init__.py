"""Crossovers, mutations, selection and the adaptive choice among operators."""
