"""One file for each fault, with its three parts: estimate it, weigh the evidence, apply it."""
