"""Applying a factor: to catches, to a survey index and to a series of estimates. Nothing here fits a model.

A *factor* is ρ, the efficiency of one vessel relative to another. A ``table.FactorTable`` holds the factors of one
*trial*, which is one comparison of two vessels, with their *loadings*: a matrix L such that L L' is the covariance of
log ρ. A ``factors.Calibration`` is a ``product`` of tables, each with a power, so inverting and chaining only change
the powers. The tables of a ``chain`` are its *links*.

``applying`` converts rows of catches, ``survey`` makes an index of them, and ``recreational`` rescales a series of
estimates. ``frames`` and ``json_format`` write a calibration out and read it back.
"""
