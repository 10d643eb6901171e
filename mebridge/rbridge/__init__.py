"""The R engine: R in a child process, and the translation of studies to R and back."""
