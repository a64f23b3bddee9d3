"""Vector values, and the threads that share a kernel."""
