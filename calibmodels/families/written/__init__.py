"""The family that a user writes as one function of one row, for ``cm.PairedLikelihood``.

``autodiff`` makes a kernel of the function, which ``log_gamma`` speeds up. ``family`` sums it over a row's outcomes.
``checks`` sees that it is a distribution, and ``special_cases`` finds where it equals another family.
"""
