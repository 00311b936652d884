"""Example data.

The raw 2008 *Albatross IV* and *Henry B. Bigelow* tows are not public, so the paired tows here are simulated. ρ at
length is that of Brooks et al. (2010), Table 4, and the length classes are theirs. Abundance, length
composition and φ are our own choices, made to give roughly their numbers of stations where both vessels
caught the species (Table 2). No conclusion about the real vessels can be drawn from them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.data import bundled
from calibmodels.simulate import beta_negative_multinomial, hauls, mean_composition

__all__ = [
    "cadigan2010_summaries",
    "miller2010_parameters",
    "simulated_cod",
    "simulated_haddock",
    "simulated_survey",
    "simulated_yellowtail",
    "summer_flounder",
]

_STATIONS = {"spring": 190, "fall": 251, "site-specific": 195}


@dataclass(frozen=True)
class _Stock:
    lengths: range
    occupied: tuple[float, float, float]  # the share of each season's stations that have any
    mean_catch: float  # both vessels together, at an occupied station
    modes: tuple[float, ...]  # the mean length of each age group
    phi: float
    seed: int


_STOCKS = {
    "cod": _Stock(range(8, 108, 3), (0.24, 0.18, 0.42), 26, (18, 34, 48, 66), 4.0, 2008),
    "haddock": _Stock(range(8, 76, 2), (0.24, 0.24, 0.60), 110, (17, 30, 42, 54), 4.0, 2009),
    "yellowtail": _Stock(range(10, 51), (0.29, 0.22, 0.48), 60, (19, 27, 34, 39), 6.0, 2010),
}


def _simulate(species: str) -> pd.DataFrame:
    stock = _STOCKS[species]
    published = bundled.table("brooks2010_factors")
    rng: Any = np.random.RandomState(stock.seed)  # NumPy never changes this generator's stream
    lengths = np.array(stock.lengths)
    stations_by_season = list(_STATIONS.values())
    stations = sum(stations_by_season)

    # Both vessels' expected catch at each station
    occupied = rng.uniform(size=stations) < np.repeat(stock.occupied, stations_by_season)
    abundance = np.where(occupied, rng.gamma(0.55, stock.mean_catch / 0.55, stations), 0)

    # Its lengths: each station has its own mix of the age groups, and each group a bell of lengths.
    modes = np.array(stock.modes)[:, None]
    bells = np.exp(-(((lengths - modes) / (0.1 * modes + 1.5)) ** 2) / 2)
    lengths_by_age = bells / bells.sum(axis=1, keepdims=True)
    ages = rng.dirichlet(np.full(len(modes), 0.7), stations)
    composition = ages @ lengths_by_age

    # A row for each station and length. The Albatross takes 1 / (1 + ρ) of the expected catch.
    length = np.tile(lengths, stations)
    rho = np.interp(length, published["length"], published[species])
    mean = (abundance[:, None] * composition).ravel() / (1 + rho)
    vessels = ("bigelow", "albatross")
    frame = beta_negative_multinomial(len(mean), mean=mean, rho=rho, r=np.inf, phi=stock.phi, vessels=vessels, rng=rng)
    frame["station"] = np.repeat(np.arange(1, stations + 1), len(lengths))
    frame.insert(1, "season", np.repeat(list(_STATIONS), np.multiply(stations_by_season, len(lengths))))
    frame.insert(2, "length", length)
    origin = "from the factors of Brooks et al. (2010)"
    frame.attrs["description"] = f"Simulated {species} catches, {origin}. Not real tows."
    return frame


def simulated_cod() -> pd.DataFrame:
    """Simulated Atlantic cod catches at 636 paired stations, in 3 cm classes.

    Returns
    -------
    DataFrame
        One row per ``station`` and ``length`` (cm), zeros included, with ``season`` (spring, fall or
        site-specific) and the counts ``bigelow`` and ``albatross``. The true ρ falls in a straight line
        from 5.72 at 20 cm to 1.60 at 53.4 cm in every season, and φ is 4.

    Examples
    --------
    >>> cm.datasets.simulated_cod()["station"].nunique()
    636
    """
    return _simulate("cod")


def simulated_haddock() -> pd.DataFrame:
    """Simulated haddock catches, laid out as ``simulated_cod``, in 2 cm classes.

    The true ρ falls from 2.63 at 18 cm to 1.16 at 50.1 cm, and φ is 4.

    Examples
    --------
    >>> list(cm.datasets.simulated_haddock())
    ['station', 'season', 'length', 'bigelow', 'albatross']
    """
    return _simulate("haddock")


def simulated_yellowtail() -> pd.DataFrame:
    """Simulated yellowtail flounder catches, laid out as ``simulated_cod``, in 1 cm classes.

    The true ρ falls from 3.86 at 20 cm to 1.97 at 28 cm, and φ is 6.

    Examples
    --------
    >>> cm.datasets.simulated_yellowtail().attrs["simulated"]
    True
    """
    return _simulate("yellowtail")


def miller2010_parameters() -> pd.DataFrame:
    """The published parameters from which Miller et al. (2010) simulated 22 species (their Table 2).

    Returns
    -------
    DataFrame
        One row per ``species`` and ``season``, with ``mean_albatross``, ``rho``, ``r`` and ``phi`` for
        ``cm.simulate.beta_negative_multinomial``.

    Examples
    --------
    >>> cm.datasets.miller2010_parameters()["species"].nunique()
    22
    """
    return bundled.table("miller2010_simulation_parameters")


def summer_flounder() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Real recreational landings of summer flounder, Virginia to Maine, in thousands of fish.

    From Salz et al. (2012), MRFSS/MRIP Calibration Workshop: Ad-hoc Working Group Report, Tables 4 and 5.

    Returns
    -------
    overlap : DataFrame
        2004 to 2011, when both surveys ran: ``year``, ``mrfss``, ``mrfss_variance``, ``mrip`` and ``mrip_variance``.
    history : DataFrame
        1982 to 2003: ``year``, ``mrfss`` and ``mrfss_variance``.

    Examples
    --------
    >>> overlap, history = cm.datasets.summer_flounder()
    >>> len(overlap), len(history)
    (8, 22)
    """
    return bundled.table("mrip2012_overlap"), bundled.table("mrip2012_hindcast")[["year", "mrfss", "mrfss_variance"]]


def cadigan2010_summaries() -> pd.DataFrame:
    """The published summaries of seven species in Cadigan and Dowden (2010), Tables 2 and 4.

    Returns
    -------
    DataFrame
        By ``species``: the number of ``pairs``; the ``mean``, ``median``, quartiles and ``cv`` of their totals; and
        the detectable change in percent, as ``pct_power<80 or 95>_var<σ²>``.

    Examples
    --------
    >>> len(cm.datasets.cadigan2010_summaries())
    7
    """
    return bundled.table("cadigan2010_power")


#: Invented species: mean catch, largest length, ρ at the smallest length and at the largest, and the new trawl's noise.
_SURVEY_SPECIES = {
    "bar jack": (300, 40, 5.0, 1.2, 0.7),
    "blue sole": (60, 50, 2.5, 2.5, 0.6),
    "dusk ray": (8, 100, 3.0, 1.0, 0.6),
    "ghost eel": (0.12, 80, 2.0, 2.0, 0.7),
    "glass smelt": (900, 20, 0.4, 0.4, 1.0),
    "grey hake": (150, 80, 1.0, 1.0, 0.7),
    "king dab": (40, 40, 0.7, 2.5, 0.5),
    "moon cod": (80, 100, 4.0, 1.5, 0.7),
    "red whiting": (200, 50, 1.8, 1.8, 0.9),
    "rock gurnard": (3, 40, 1.0, 1.0, 0.5),
    "sand dogfish": (15, 100, 1.6, 1.6, 0.7),
    "white pout": (1, 30, 3.0, 3.0, 0.7),
}
_AGES = np.arange(1, 7)
_AGED_PER_LENGTH = 10  # in each year


def _length_classes(largest: int) -> Array:
    return np.arange(largest // 5, largest + 1, 1 + largest // 50)


def _simulated_fish(stations: int, rng: np.random.Generator) -> pd.DataFrame:
    """Both trawls' measured fish of every species, with a row per haul and length."""
    tables = []
    for species, (mean, largest, rho_smallest, rho_largest, noise) in _SURVEY_SPECIES.items():
        lengths = _length_classes(largest)
        rho = np.geomspace(rho_smallest, rho_largest, len(lengths))
        options: dict[str, Any] = {"mean": mean, "lengths": lengths, "noise": (noise, 0.7), "effort": (1, 1.75)}
        tows = hauls(stations, rho=rho, vessels=("new", "old"), rng=rng, **options)
        for vessel in ("new", "old"):
            raising = 1 / tows[f"sampled_{vessel}"]
            records = tows.assign(vessel=vessel, species=species, count=tows[vessel], raising=raising)
            tables.append(records.query("count > 0"))
    fish = pd.concat(tables).sort_values(["station", "vessel"], kind="stable", ignore_index=True)
    return fish[["station", "vessel", "species", "length", "count", "raising"]].round(4)


def _true_key(lengths: Array, largest: int) -> Array:
    """The share of each age among the fish of each length, as (lengths, ages).

    The ages have normal lengths about a von Bertalanffy curve, and each is a fifth scarcer than the one before.
    """
    mean_length = largest * (1 - np.exp(-0.3 * _AGES))
    distance = (lengths[:, None] - mean_length) / (0.06 * largest)
    return special.softmax(np.log(0.8) * _AGES - distance**2 / 2, axis=1)


def _simulated_otoliths(survey: pd.DataFrame, survey_hauls: pd.DataFrame) -> pd.DataFrame:
    """A row for each aged fish: up to ten of those that were measured at each length in each year."""
    rng = np.random.default_rng(2023)  # its own, so that the other tables do not depend on it
    measured = survey.merge(survey_hauls).groupby(["species", "year", "length"], as_index=False)["count"].sum()
    aged = measured.loc[measured.index.repeat(measured["count"].clip(upper=_AGED_PER_LENGTH))]

    tables = []
    for species, fish in aged.groupby("species"):
        largest = _SURVEY_SPECIES[str(species)][1]
        cumulative = _true_key(fish["length"].to_numpy(), largest).cumsum(axis=1)
        ages_passed = (rng.random((len(fish), 1)) > cumulative[:, :-1]).sum(axis=1)
        tables.append(fish.assign(age=_AGES[ages_passed]))
    return pd.concat(tables, ignore_index=True)[["year", "species", "length", "age"]]


def _true_at_age() -> pd.DataFrame:
    """What the survey estimates, by species and age: its expected catches at length, shared out by the true key."""
    tables = []
    for species, (mean, largest, rho_smallest, rho_largest, _) in _SURVEY_SPECIES.items():
        lengths = _length_classes(largest)
        rho = np.geomspace(rho_smallest, rho_largest, len(lengths))
        caught = mean * mean_composition(lengths)[:, None] * _true_key(lengths, largest)  # (lengths, ages)
        number = caught.sum(axis=0)
        truth = {"number": number, "mean_length": lengths @ caught / number, "rho": rho @ caught / number}
        tables.append(pd.DataFrame({"species": species, "age": _AGES} | truth))
    return pd.concat(tables, ignore_index=True)


def simulated_survey() -> dict[str, pd.DataFrame]:
    """A simulated comparative survey of twelve invented species, and the series that its factors are for.

    Returns
    -------
    dict of DataFrame
        ``lengths``, ``catches`` and ``hauls`` are 120 pairs of a ``new`` trawl and an ``old`` one. ``survey``,
        ``survey_hauls`` and ``strata`` are ten years of an unchanging stock, the last three fished by the new trawl.
        ``otoliths`` has a row for each of the survey's aged fish. ``true_at_age`` is what they were drawn from: the
        old trawl's mean ``number`` per unit of distance, its ``mean_length``, and ``rho``, the new trawl's number
        over the old one's.

    Examples
    --------
    >>> list(cm.datasets.simulated_survey()["lengths"])
    ['station', 'vessel', 'species', 'length', 'count', 'raising']
    """
    rng = np.random.default_rng(2022)
    distance = {"new": 1.0, "old": 1.75}

    # The paired tows
    lengths = _simulated_fish(120, rng)
    paired_hauls = pd.DataFrame({"station": np.repeat(np.arange(120) + 1, 2), "vessel": ["new", "old"] * 120})
    paired_hauls["distance"] = paired_hauls["vessel"].map(distance)
    paired_hauls["depth"] = np.repeat(rng.integers(30, 300, 120), 2)

    # Their total catches. A fish weighs length³ / 100,000 kg.
    number = lengths["count"] * lengths["raising"]
    catches = lengths.assign(number=number, kg=number * lengths["length"] ** 3 / 1e5)
    catches = catches.groupby(["station", "vessel", "species"], as_index=False)[["number", "kg"]].sum()
    catches = catches.round({"kg": 3}).assign(number=catches["number"].round().astype(int))

    # The survey. Both trawls' fish are simulated, and only those of the year's trawl are kept.
    survey_hauls = pd.DataFrame({"year": np.repeat(np.arange(2015, 2025), 60), "station": np.arange(600) + 1})
    survey_hauls["stratum"] = ["A", "B", "C"] * 200
    survey_hauls["vessel"] = np.where(survey_hauls["year"] < 2022, "old", "new")
    survey_hauls["distance"] = survey_hauls["vessel"].map(distance)
    survey = _simulated_fish(600, rng).merge(survey_hauls[["station", "vessel"]]).drop(columns="vessel")

    tables = {
        "lengths": lengths,
        "catches": catches,
        "hauls": paired_hauls,
        "survey": survey,
        "survey_hauls": survey_hauls,
        "strata": pd.DataFrame({"stratum": ["A", "B", "C"], "area": [1200, 800, 2000]}),
        "otoliths": _simulated_otoliths(survey, survey_hauls),
        "true_at_age": _true_at_age(),
    }
    for table in tables.values():
        table.attrs = {"simulated": True}
    return tables
