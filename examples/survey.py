"""Calibrate every species of a simulated comparative survey, write the report, and convert the survey's index."""

import calibmodels as cm

tables = cm.datasets.simulated_survey()  # for your own files: cm.read_table("lengths.csv"), and so on
lengths, catches, hauls = tables["lengths"], tables["catches"], tables["hauls"]
tows = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="distance")
totals = cm.pair_catches(catches, hauls, by="species", length=None, count="number", weight="kg", effort="distance")

study = cm.calibrate("new | old", tows, totals=totals, by="species", against="depth")
print(study.table.drop(columns=["model", "reasons"]).round(2))

survey = tables["survey"].query("species in ['moon cod', 'blue sole']")
options = {"by": "species", "raising": "raising", "effort": "distance"}
index = cm.survey_index(
    survey, tables["survey_hauls"], tables["strata"], calibration=study.calibration(), to="old", **options
)
print(index.numbers[["uncalibrated", "estimate", "cv"]].round(2))

study.report("report.html")
print("\nThe report on these simulated catches is in report.html.")
