"""From raw length and haul files to a calibrated survey index with intervals. All the data are simulated."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calibmodels as cm


def write_simulated_files(folder):
    """A calibration study and a survey that changes vessel in 2009, saved as a European spreadsheet would."""
    rng = np.random.default_rng(1)
    study = cm.datasets.simulated_cod().melt(["station", "season", "length"], var_name="vessel", value_name="count")
    tables = {
        "study_lengths": study.query("count > 0").drop(columns="season"),
        "study_hauls": study[["station", "season", "vessel"]].drop_duplicates(),
        "strata": pd.DataFrame({"stratum": ["01190", "01200", "01210"], "area": [2454.5, 1221.0, 424.5]}),
    }
    hauls = pd.MultiIndex.from_product([range(2001, 2017), range(90)], names=["year", "station"]).to_frame(index=False)
    hauls["stratum"] = tables["strata"]["stratum"].to_numpy()[hauls["station"] % 3]
    hauls["vessel"] = np.where(hauls["year"] < 2009, "albatross", "bigelow")
    hauls["density"] = rng.gamma(0.8, 1 / 0.8, len(hauls)) * np.exp(-0.04 * (hauls["year"] - 2001))
    fish = hauls.merge(pd.DataFrame({"length": range(14, 78, 3)}), "cross")
    rho = np.where(fish["vessel"] == "bigelow", cm.published.brooks2010("cod").factor(fish)["rho"], 1)
    fish["count"] = rng.poisson(fish["density"] * rho * np.exp(-(((fish["length"] - 38) / 18) ** 2)))
    tables["survey_hauls"] = hauls.drop(columns="density")
    tables["survey_lengths"] = fish.query("count > 0")[["year", "station", "length", "count"]]
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")


with tempfile.TemporaryDirectory() as folder:
    write_simulated_files(Path(folder))
    files = {path.stem: cm.read_table(path) for path in Path(folder).iterdir()}
for table in files.values():
    table.attrs["simulated"] = True  # so that summaries and figures say so

tows = cm.pair_catches(files["study_lengths"], files["study_hauls"])
fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20)", tows, groups="station").fit()
calibration = fit.calibration()
print(calibration, end="\n\n")

index = cm.survey_index(
    files["survey_lengths"],
    files["survey_hauls"],
    files["strata"],
    calibration=calibration,
    to="albatross",
    weight=cm.length_weight(a=1e-5, b=3),
)
print(index.numbers.round(3).to_string(), end="\n\n")
print("Covariance of the last three years, which share one factor:")
print(index.cov().iloc[-3:, -3:].round(3))

cm.plots.index(index).savefig("calibrated_index.png", dpi=120)
print("\nThe figure is in calibrated_index.png.")
