"""How well a factor from half of the real pairs converts the other half."""

from functools import partial

import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from .catches import column_roles, length_quantiles, raised
from .real_tows import VESSELS, maritimes

METHODS = ["none", "totals", "plain", "calibrate"]
FEWEST_PAIRS = {2022: 50, 1983: 25}
SPLITS = 5
SPECIES_SETS = {
    "2022, 50+ pairs": "year == 2022",
    "1983, 25+ pairs": "year == 1983",
    "1983, 50+ pairs": "year == 1983 and pairs >= 50",
    "2022, not tuned on": "year == 2022 and set_aside",
    "1983, not tuned on": "year == 1983 and set_aside",
}


def factors(train, lengths, vessels, **options):
    """Each method's factor at some lengths. Where calibrate has too few pairs, the catches are left alone."""
    roles = column_roles(*vessels, "distance")
    catches = " | ".join(vessels)
    at = pd.DataFrame({"length": lengths})

    low, high = length_quantiles(train["length"], train[list(vessels)].sum(axis=1), [0.025, 0.975])
    plain = cm.betabinomial(f"{catches} ~ s(np.clip(length, {low}, {high}), bs='cr', k=5)", train, **roles).fit()
    study = cm.calibrate(catches, train, **roles, **options)
    first_total, second_total = raised(train, roles, vessels).sum(axis=1)
    return {
        "calibrate": 1 if study.verdict == "too few pairs" else study.calibration().factor(at)["rho"].to_numpy(),
        "plain": plain.predict(at).to_numpy(),
        "totals": first_total / second_total,
        "none": 1,
    }


def split_errors(tows, vessels, rng, **options):
    """One split, both ways. A third in which either vessel caught nothing has no error, for any method."""
    catch = raised(tows, column_roles(*vessels, "distance"), vessels)
    lengths = tows["length"].to_numpy()
    third = np.searchsorted(length_quantiles(lengths, catch.sum(axis=0), [1 / 3, 2 / 3]), lengths)
    stations = rng.permutation(tows["station"].unique())
    half = tows["station"].isin(stations[: len(stations) // 2]).to_numpy()

    for test in (half, ~half):
        rho_by_method = factors(tows[~test], lengths[test], vessels, **options)
        first, second = catch[:, test]
        length_groups = [("total", first >= 0)] + [("thirds", third[test] == number) for number in range(3)]
        for group, rows in length_groups:
            if not (first[rows].any() and second[rows].any()):
                continue
            errors = {"of": group}
            for method, rho in rho_by_method.items():
                converted = (first / rho)[rows].sum()
                errors[method] = abs(np.log(converted / second[rows].sum()))
            yield errors


def all_errors(run, **options):
    """The errors of every species. Every second one with 50 pairs or more was set aside when the method was tuned."""
    surveys = {year: maritimes(year) for year in VESSELS}
    tables = []
    common_species = 0
    for year, survey in surveys.items():
        for species, tows in survey.items():
            pairs = tows["station"].nunique()
            if pairs < FEWEST_PAIRS[year]:
                continue
            set_aside = False
            if pairs >= 50:
                set_aside = common_species % 2 == 1
                common_species += 1
            replicate = partial(split_errors, tows, VESSELS[year], **options)
            errors = run.repeat(f"held out {year} {species}", SPLITS, replicate)
            tables.append(errors.assign(year=year, pairs=pairs, set_aside=set_aside))
    return pd.concat(tables)


def main(run, **options):
    errors = all_errors(run, **options)
    targets.heading("Tows", "Species", "Of", *METHODS, "Difference", "Its error over species", "Change")
    for name, query in SPECIES_SETS.items():
        for group, rows in errors.query(query).groupby("of", sort=False):
            by_split = rows.groupby(["case", "replicate"])[METHODS].mean()
            means = by_split.mean()
            differences = (by_split["calibrate"] - by_split["plain"]).groupby("case")
            species = differences.ngroups
            error_over_splits = np.sqrt((differences.sem() ** 2).sum()) / species
            error_over_species = differences.mean().sem()
            targets.row(
                *(name, species, group, *means.map("{:.3f}".format)),
                f"{differences.mean().mean():+.3f} ± {error_over_splits:.3f}",
                f"{error_over_species:.3f}",
                f"{means['calibrate'] / means['plain'] - 1:+.1%}",
            )
