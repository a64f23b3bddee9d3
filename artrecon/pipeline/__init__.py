"""From a scan to a result: slices, volumes, result files and clusters."""
