"""The Python engine. Each method is a module or folder with ``fit(study, n_jobs) -> Output``."""
