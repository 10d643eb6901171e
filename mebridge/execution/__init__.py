"""Where work runs: in this process, on local workers, or on Dask."""
