"""What each term of a fit does: whether it is needed (``anova``), and ρ at each of its levels (``marginal``).

``hypotheses`` says which two models test a term. ``grid`` makes the rows that a marginal mean averages over, and
``multiplicity`` allows for looking at several estimates at once. ``by_pair`` has a contrast's degrees of freedom, and
``pairwise`` the contrasts of statsmodels' ``t_test_pairwise``.
"""
