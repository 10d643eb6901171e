"""R's .rds and .RData files, read as data. Unlike R's own ``load``, this can run no code."""
