"""The priors, one to a file, and what takes their steps on slices, stacks and volumes."""
