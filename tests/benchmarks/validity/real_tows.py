"""The Maritimes comparisons of 2022 and 1983."""

import needs
import pandas as pd

import calibmodels as cm

VESSELS = {2022: ("cabot", "teleost"), 1983: ("needler", "hammond")}


def maritimes(year):
    """Each species' tows. The Cartier counts as her sister ship, the Cabot."""
    sister_ships = {"vessel": {"cartier": "cabot"}}
    lengths = pd.read_csv(needs.shared_file(f"data/maritimes_{year}_lengths.csv")).replace(sister_ships)
    hauls = pd.read_csv(needs.shared_file(f"data/maritimes_{year}_hauls.csv")).replace(sister_ships)
    tows = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="distance")
    return dict(list(tows.groupby("species")))
