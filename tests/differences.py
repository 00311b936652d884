"""Finite differences that are accurate enough to check exact derivatives on any processor."""

import numpy as np


def derivative(function, x, step):
    """The gradient or Jacobian, by Richardson's extrapolation of central differences over ``step`` and half of it.

    Its error is of order step⁴, so the step can be long enough for the function's rounding not to matter.
    """

    def central(move, length):
        return (function(x + length * move) - function(x - length * move)) / (2 * length)

    return np.stack([(4 * central(move, step / 2) - central(move, step)) / 3 for move in np.eye(len(x))], axis=-1)
