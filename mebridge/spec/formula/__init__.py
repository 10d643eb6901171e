"""Formulas: their grammar, their terms, and the design matrix that they give."""
