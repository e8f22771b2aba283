"""Making a table of single years: from counts, from age bands, and from tables of some years."""
