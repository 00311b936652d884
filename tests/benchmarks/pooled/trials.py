"""The three Maritimes trials, with the vessels named `new` and `old` in each."""

import zlib
from functools import cache

import needs
import numpy as np
import pandas as pd
from validity.catches import column_roles, raised

import calibmodels as cm

VESSELS = {
    2022: {"cabot": "new", "cartier": "new", "teleost": "old"},
    1983: {"needler": "new", "hammond": "old"},
    1979: {"hammond": "new", "cameron": "old"},
}
YEARS = list(VESSELS)
ROLES = column_roles("new", "old", "distance")
CLASSES = ["50 or more", "20 to 49", "4 to 19"]  # of species, by the pairs that caught them
FEWEST_PAIRS = 4


def _paired(year, name, **options):
    catches = pd.read_csv(needs.shared_file(f"data/maritimes_{year}_{name}.csv"))
    hauls = pd.read_csv(needs.shared_file(f"data/maritimes_{year}_hauls.csv"))
    return cm.pair_catches(catches, hauls, by="species", effort="distance", vessels=VESSELS[year], **options)


@cache
def tows_of(year):
    """A row per species, pair and length."""
    return _paired(year, "lengths", raising="raising")


@cache
def totals_of(year):
    """A row per species and pair, with the whole catch in numbers and in kg."""
    return _paired(year, "catches", length=None, count="number", weight="kg")


def per_mile(table, measure="number"):
    """The rows that hold a known catch, with each vessel's raised catch per mile as `A` (new) and `B` (old)."""
    if measure == "biomass":
        new = table["kg_new"] / table["distance_new"]
        old = table["kg_old"] / table["distance_old"]
    else:
        new, old = raised(table, ROLES, ["new", "old"])
    return table.assign(A=new, B=old).query("A + B > 0")


def pairs_by_species(catches):
    """How many pairs caught each species, in the rows from `per_mile`."""
    return catches.groupby("species")["station"].nunique()


def class_of(pairs):
    return np.select([pairs >= 50, pairs >= 20], CLASSES[:2], CLASSES[2])


def is_set_aside(species):
    """Whether a species is in the third that was not looked at when the pooled method's constants were chosen."""
    return zlib.crc32(str(species).encode()) % 3 == 0


def random_half(year, rng):
    """Half of a trial's stations, for all species alike."""
    stations = rng.permutation(np.unique(tows_of(year)["station"]))
    return stations[: len(stations) // 2]
