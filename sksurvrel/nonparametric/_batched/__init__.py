"""Many curves from one pass over their patients."""
