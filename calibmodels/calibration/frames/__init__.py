"""A calibration as a data frame, with a row for each factor: ``writing`` makes one and ``reading`` takes one.

A *short* frame has the keys, ρ and its standard error. The rest, such as the vessels and the effort, is in
``attrs["calibration"]``, which a file or a merge may lose, and ``reading`` then asks for it. A *complete* frame says
all that in further columns, which ``complete`` writes and reads. ``correlations`` carries the covariance for both.
"""
