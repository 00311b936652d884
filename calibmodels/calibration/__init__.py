"""Applying a factor: to catches, to a survey index and to a series of estimates. Nothing here fits a model.

A ``table.FactorTable`` holds one study's factors and their loadings. A ``factors.Calibration`` is a product of tables,
each with a power, so inverting and chaining only change the powers, and each vessel of a chain has powers of its own.
"""
