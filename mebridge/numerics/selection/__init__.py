"""Validation rows that were chosen by their recorded value (docs/selection.md)."""
