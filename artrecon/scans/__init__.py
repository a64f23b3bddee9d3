"""The `Scan`: reading one from a file, and simulating one."""
