"""Converting rows of catches to another vessel's units.

1. ``routes`` finds the links of the chain that lead from each row's vessel to the one that is wanted.
2. ``conversion`` looks up their factors, and gives each row its multiplier. ``misfits`` looks for rows that the
   factors were not made for.
3. ``catches`` multiplies a table's columns, for ``Calibration.convert``. ``unrecorded`` finds the zeros that are not
   catches of nothing, and ``twice`` the columns that were converted before.
"""
