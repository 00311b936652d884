"""Arrays in, optimum out.

A *problem* is a model as arrays. An *objective* is its log-likelihood, which an *integration* chooses; a *point* is
that at one ``theta``. ``estimate`` climbs it, and ``diagnosis`` makes the top a *solution*, with its *findings*.
"""
