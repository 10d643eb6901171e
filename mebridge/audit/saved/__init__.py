"""A model that R saved, as a Fit (docs/saved-r-fits.md)."""
