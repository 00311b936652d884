"""``cm.calibrate``: the recommended factor, with a verdict and its reasons.

``catches`` checks the rows. ``candidates`` fits the public models, and turns each into a *curve*: log ρ on a grid, with
how far each pair moves it. ``method`` combines curves into a ``factor``, which is plain figures, and a ``study`` holds
those. ``docs/choosing.md`` gives the method in words.
"""
