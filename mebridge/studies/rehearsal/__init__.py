"""``check_fit``: simulate studies from a fit, and correct each (docs/check-fit.md)."""
