"""What several methods of the Python engine share."""
