"""Models in which some patients never die of the disease, and what follows from them."""
