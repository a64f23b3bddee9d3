"""From a sample of a scan to its `Recipe`: the search for a prior, and the schedule."""
