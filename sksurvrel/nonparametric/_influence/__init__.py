"""What the usual variances, which count only the noise in the deaths, get wrong about a curve."""
