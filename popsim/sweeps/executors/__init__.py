"""Where a sweep's runs are made: on this machine, on Dask, or as a SLURM array."""
