"""A calibration as a data frame, with a row for each factor: ``writing`` makes one and ``reading`` takes one.

The columns hold the keys, ρ and its standard error. The rest, such as the vessels and the effort, is in
``attrs["calibration"]``, which a file or a merge may lose. ``reading`` then asks for it.
"""
