"""``cm.calibrate``: a factor for each species and measure, with a verdict and its reasons.

``tables`` and ``catches`` check the user's rows. A method turns them into one ``recommendation`` for each species and
measure, which is plain figures, and a ``study`` holds those. Each method has a folder, in which estimating is kept
apart from deciding. ``docs/methods.md`` gives the methods in words.
"""
