"""From a scan to its `Calibration`: what the instrument did, and the reasons to doubt it."""
