"""Formula text and a data frame in, arrays out. ``design`` is the entry point."""
