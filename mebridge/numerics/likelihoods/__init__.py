"""Models with several linear predictors or further parameters, on one Newton engine."""
