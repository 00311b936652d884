"""Inference that takes the pair, not the row, as what is independent.

``influence`` finds how far each pair moves a fit. The errors in ``covariance``,
the ``score_test`` and the ``checks`` are
all sums of squares of those moves, so they hold however the rows within a pair are correlated.
"""
