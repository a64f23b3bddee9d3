"""Methods set beside their theory and beside each other, also along parameters."""
