"""Ray models, the sparse matrix builder, matrix-free systems and noise."""
