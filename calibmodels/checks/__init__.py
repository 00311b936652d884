"""The checks of the data that every way in shares: pairing, the models, ``calibrate``, ``convert`` and the index.

``vocabulary`` is the one list of what columns are usually called. ``records`` refuses impossible rows, and
``unknown`` tells a catch that was not recorded from a catch of nothing. The other modules look for signs that
something was forgotten: subsampling, a second species, a change of length class, or a code for "not measured".
A column's name is one sign and what its values do is another. Clean data show neither.
"""
