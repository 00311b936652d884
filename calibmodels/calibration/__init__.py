"""Applying a factor: calibration tables, survey indices and hindcasts."""
