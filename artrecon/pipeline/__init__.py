"""From a scan to a result: the plan, slabs, checkpoints, memory, result files and Dask."""
