"""The whole Maritimes survey in one call: its time and memory, its growth, and the biomass factors' held-out error."""

import resource
import tempfile
import time
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from support import quiet

TRAWLS = {"cabot": "new", "cartier": "new", "teleost": "old"}


def paired():
    names = ("lengths", "catches", "hauls")
    lengths, catches, hauls = (cm.read_table(needs.shared_file(f"data/maritimes_2022_{name}.csv")) for name in names)
    options = {"by": "species", "effort": "distance", "vessels": TRAWLS}
    totals = cm.pair_catches(catches, hauls, length=None, count="number", weight="kg", **options)
    return cm.pair_catches(lengths, hauls, raising="raising", **options), totals


def with_report(tows, totals, n_jobs):
    """The wall and CPU seconds of a study and its report."""
    start = np.array([time.perf_counter(), time.process_time()])
    study = cm.calibrate("new | old", tows, totals=totals, by="species", against=["depth", "time"], n_jobs=n_jobs)
    with tempfile.TemporaryDirectory() as folder:
        study.report(Path(folder) / "report.html")
    return [time.perf_counter(), time.process_time()] - start


def thirteen(tows):
    options = {"effort": ("distance_new", "distance_old"), "sampled": ("sampled_new", "sampled_old")}
    commonest, start = tows.groupby("species")["station"].nunique().nlargest(55).index, time.perf_counter()
    cm.fit_by(
        tows[tows["species"].isin(commonest)],
        "species",
        lambda rows: cm.suites.hierarchical("new | old", rows, groups="station", **options),
    )
    return time.perf_counter() - start


def growth(tows, totals):
    """The CPU time of ten copies of every twentieth taxon, over that of one."""
    some = totals["species"].unique()[::20]
    one = [table[table["species"].isin(some)] for table in (tows, totals)]
    ten = [pd.concat(table.assign(species=table["species"] + 10**5 * i) for i in range(10)) for table in one]
    with_report(*one, 1)
    return with_report(*ten, 1)[1] / with_report(*one, 1)[1]


def biomass_errors(totals, splits=5):
    """By species weighed in 50 pairs or more, the mean held-out error of calibrate and of the ratio of totals."""
    rng = np.random.default_rng(0)
    by_species = []
    for _, rows in totals.query("kg_new + kg_old > 0").groupby("species"):
        cpue, errors = rows[["kg_new", "kg_old"]].to_numpy() / rows[["distance_new", "distance_old"]].to_numpy(), []
        for _ in range(splits * (len(rows) >= 50)):
            half = rng.permutation(len(rows)) % 2 == 0
            for fitted in (half, ~half):
                rho = cm.calibrate("kg_new | kg_old", rows[fitted]).calibration().to_frame()["rho"].item()
                factors = [rho, np.divide(*cpue[fitted].sum(axis=0))]
                errors.append(np.abs(np.log(np.divide(*cpue[~fitted].sum(axis=0)) / factors)))
        if errors:
            by_species.append(np.mean(errors, axis=0))
    return np.array(by_species)


def main():
    with quiet():
        tows, totals = paired()
        targets.heading("What", "Measured")
        targets.row("The study and its report, two workers", f"{with_report(tows, totals, 2)[0]:.0f} s")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        targets.row("Peak memory of the main process", f"{peak:.2f} GB")
        targets.row("Ten times the taxa", f"× {growth(tows, totals):.1f}")

        errors = biomass_errors(totals)
        ours, ratio_of_totals = errors.mean(axis=0)
        difference_error = np.diff(errors).std() / np.sqrt(len(errors))
        comparison = f"{ours:.3f} against {ratio_of_totals:.3f}, the difference ± {difference_error:.3f}"
        targets.row(f"Held-out error of biomass, {len(errors)} species", comparison)
        targets.row("The thirteen models on the 55 commonest species, one process", f"{thirteen(tows):.0f} s")
