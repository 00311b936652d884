"""Inference that takes the pair, not the row, as what is independent.

Everything here is built from each pair's score and its dfbeta, which is the estimate less that without the pair.
Their sums of squares estimate a variance however the rows within a pair are correlated. Read in this order:

- ``influence``: the coordinates, the pairs' scores and their dfbetas.
- ``covariance``: the sandwich and the jackknife, and Satterthwaite's degrees of freedom.
- ``wald``: the test by pair of linear hypotheses about one fit.
- ``nested`` and ``score_test``: the test by pair between two fits.
- ``checks`` and ``overstatement``: what a user is told. ``choice``: other errors for the same fit.
"""
