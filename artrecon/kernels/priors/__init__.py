"""The inner loops of the priors."""
