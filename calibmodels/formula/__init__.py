"""Formula text and a data frame in, arrays out.

``syntax`` turns the text into terms, and ``evaluation`` gives their expressions values. A ``Side`` is one predictor's
terms (linear, curves, smooths, random effects). A ``Design`` is the checked rows with every side built on them.
"""
