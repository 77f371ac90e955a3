"""Many series at once: the plan, and the Dask graph. Arrays in, arrays out."""
