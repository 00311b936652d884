"""A file to a frame: ``reader`` decodes it, splits it into a grid, finds the table's extent and types its cells."""
