"""The processes that do a sweep's tasks: on this machine, or on a Dask cluster."""
