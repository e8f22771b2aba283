"""From the files that publishers ship to a rate table."""
