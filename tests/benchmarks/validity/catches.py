"""What the studies read from a table of paired tows, real or simulated."""

import numpy as np


def column_roles(first, second, effort):
    """The options that tell a model which columns hold the pair, the effort and the fraction measured."""
    return {
        "groups": "station",
        "effort": (f"{effort}_{first}", f"{effort}_{second}"),
        "sampled": (f"sampled_{first}", f"sampled_{second}"),
    }


def raised(tows, roles, vessels):
    """Both catches, raised and per unit of effort, with shape (2, rows)."""
    exposure = tows[list(roles["effort"])].to_numpy() * tows[list(roles["sampled"])].to_numpy()
    return (tows[list(vessels)].to_numpy() / exposure).T


def length_quantiles(lengths, fish, shares):
    """The lengths below which these shares of the fish lie."""
    return np.quantile(lengths, shares, weights=fish, method="inverted_cdf")
