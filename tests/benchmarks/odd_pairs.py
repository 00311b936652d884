"""Whether ``study.pairs`` finds a torn net in the real trials, and how often it flags a pair where none is bad.

So that many pairs can be tried, a net is torn in the rows that a study keeps, and the factors stay those of the whole
trial. For some pairs of the hardest trial it is torn in the data instead, and all is analysed afresh.
"""

import time
from dataclasses import replace

import needs
import numpy as np
import pandas as pd
import targets

import calibmodels as cm
from calibmodels.workflows.calibrating.reviewing import odd_pairs

from many_species import simulated_trial
from support import quiet

VESSELS = {2022: {"cabot": "new", "cartier": "new", "teleost": "old"}, 1983: None, 1979: None}
METHODS = ("pooled", "separate")
SHARED_TAXA = 8  # that both vessels must have caught, in a pair that is torn
KEPT = 0.2  # of the catch
FIRST = 5
MOST_TRIES, AFRESH = 240, 20  # in one trial, and of those analysed afresh
SIMULATED = {"pooled": 100, "separate": 20}  # trials of each kind


def real_trial(year):
    """The two vessels, the catches at length and the totals."""
    names = ("lengths", "catches", "hauls")
    lengths, catches, hauls = (cm.read_table(needs.shared_file(f"data/maritimes_{year}_{name}.csv")) for name in names)
    options = {"by": "species", "effort": "distance", "vessels": VESSELS[year]}
    totals = cm.pair_catches(catches, hauls, length=None, count="number", weight="kg", **options)
    vessels = [name.removeprefix("kg_") for name in totals if name.startswith("kg_")]
    return vessels, cm.pair_catches(lengths, hauls, raising="raising", **options), totals


def calibrated(vessels, tows, totals, method):
    return cm.calibrate(" | ".join(vessels), tows, totals=totals, by="species", method=method, progress=False)


def tears(vessels, totals):
    """Every choice of a station and a vessel, as 0 or 1."""
    caught = [(totals[vessel] > 0) | (totals[f"kg_{vessel}"] > 0) for vessel in vessels]
    taxa = totals.loc[caught[0] & caught[1], "station"].value_counts().sort_index()
    return [(station, side) for station in taxa.index[taxa >= SHARED_TAXA] for side in (0, 1)]


def cut(rows, stations, column, rng=None):
    """The rows with some catches cut to a fifth. Given a generator, each fish is kept by chance instead."""
    catch, is_torn = rows[column].to_numpy(float, copy=True), rows["station"].isin(stations).to_numpy()
    catch[is_torn] = catch[is_torn] * KEPT if rng is None else rng.binomial(catch[is_torn].round().astype(int), KEPT)
    return rows.assign(**{column: catch})


def cells_of(trial):
    return odd_pairs.cells_of(trial, odd_pairs.log_factors(trial))


def torn_cells(trial, stations, side, rng):
    """The species' log ratios with one vessel's net torn at all these stations. Weights are always cut to a fifth."""
    factors = dict(trial.factors)
    for (species, measure), catches in trial.catches.items():
        rows = cut(catches.frame, stations, catches.names[side], None if measure == "biomass" else rng)
        rows, result = rows[rows[list(catches.names)].any(axis=1)], factors[species, measure]
        kept_in = "rows" if result.own_rows is result.rows else "measured"
        factors[species, measure] = replace(result, **{kept_in: rows})
    torn = replace(trial, factors=factors)
    cells = cells_of(torn)

    # Number the species and the pairs as the whole trial does, since a rare species may have been lost.
    species_before, species_after = (pd.Index([key[0] for key in one.catches]).unique() for one in (trial, torn))
    species = species_before.get_indexer(species_after)[cells["species"]]
    return cells.assign(species=species, pair=pd.Index(trial.labels).get_indexer(torn.labels)[cells["pair"]])


def share_found(trial, choices, rng):
    """How often a pair is among the first, when it alone is torn."""
    whole, stations = cells_of(trial), [station for station, _ in choices]
    torn = [torn_cells(trial, stations, side, rng) for side in (0, 1)]
    is_found = []
    for station, side in choices:
        pair = trial.labels.index(station)
        cells = pd.concat([whole[whole["pair"] != pair], torn[side][torn[side]["pair"] == pair]])
        is_found.append(pair in odd_pairs.ranked(cells).index[:FIRST])
    return np.mean(is_found)


def shown(share, tries):
    return f"{share:.0%} ± {100 * np.sqrt(share * (1 - share) / tries):.0f}"


def torn_nets(year, method):
    vessels, tows, totals = real_trial(year)
    rng = np.random.default_rng(year)
    choices = np.random.default_rng(year).permutation(tears(vessels, totals))[:MOST_TRIES]
    for has_totals in (True, False):
        study = calibrated(vessels, tows, totals if has_totals else None, method)
        start = time.process_time()
        flagged = study.pairs["flagged"].sum()
        seconds = time.process_time() - start
        exact, by_chance = (share_found(study.trial, choices, how) for how in (None, rng))
        cells = [shown(share, len(choices)) for share in (exact, by_chance)]
        case = f"{year}, {method}, {'with totals' if has_totals else 'lengths only'}"
        targets.row(case, cells[0], targets.at_least(100 * exact, 80, "%"), cells[1], flagged, f"{seconds:.1f} s")


def analysed_afresh(year):
    vessels, tows, totals = real_trial(year)
    choices = np.random.default_rng(year).permutation(tears(vessels, totals))[:AFRESH]
    is_found = []
    for station, side in choices:
        name = vessels[side]
        cut_totals = cut(cut(totals, [station], name), [station], f"kg_{name}")
        study = calibrated(vessels, cut(tows, [station], name), cut_totals, "pooled")
        is_found.append(station in study.pairs.index[:FIRST])
    share = np.mean(is_found)
    case = f"{year}, pooled, with totals, analysed afresh"
    targets.row(case, shown(share, len(choices)), targets.at_least(100 * share, 80, "%"), "", "", "")


def false_alarms(method):
    """Trials of 20 to 150 pairs and 5 to 25 species, in which a haul's luck has a standard deviation of 0 to 0.4."""
    for has_totals in (True, False):
        rng, any_flagged = np.random.default_rng(int(has_totals)), []
        for _ in range(SIMULATED[method]):
            tows, totals = simulated_trial(rng, rng.integers(20, 151), rng.integers(5, 26), rng.uniform(0, 0.4))
            any_flagged.append(calibrated("ab", tows, totals if has_totals else None, method).pairs["flagged"].any())
        share = np.mean(any_flagged)
        case = f"{method}, {'with totals' if has_totals else 'lengths only'}"
        targets.row(case, shown(share, len(any_flagged)), targets.at_most(100 * share, 10, "%"))


def main():
    with quiet():
        targets.heading("Trial", "Cut to a fifth", "Target", "Thinned by chance", "Flagged as it is", "Time")
        for year in VESSELS:
            for method in METHODS:
                torn_nets(year, method)
        analysed_afresh(1979)
        targets.heading("Simulated trials with no bad pair", "Any flagged", "Target")
        for method in METHODS:
            false_alarms(method)
