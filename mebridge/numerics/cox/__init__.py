"""The Cox model's partial likelihood: its risk sets, one fit, and blocks of refits."""
