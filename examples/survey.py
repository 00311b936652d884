"""Calibrate every species of a simulated trial, review the result, hand it over, and convert the survey's index."""

import calibmodels as cm

tables = cm.datasets.simulated_survey()  # for your own files: cm.read_table("lengths.csv"), and so on
lengths, catches, hauls = tables["lengths"], tables["catches"], tables["hauls"]
tows = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="distance")
totals = cm.pair_catches(catches, hauls, by="species", length=None, count="number", weight="kg", effort="distance")
names = {code: f"{code.capitalize()} (simulated)" for code in totals["species"].unique()}

study = cm.calibrate("new | old", tows, totals=totals, by="species", names=names, method="pooled", against="depth")
print(study.table.drop(columns=["name", "model", "reasons"]).round(2))

# Question the pairs. These data have no bad one, so the two decisions only show how it is done.
print(study.pairs.head())
study = study.without([study.pairs.index[0]], reason="An example: suppose that the log shows a torn trawl.")
cod = tows.query("species == 'moon cod'")
own_fit = cm.ratio("new | old ~ length", cod, groups=True, effort=True, sampled=True, cap=True).fit()
study = study.with_factor("moon cod", own_fit, reason="An example: suppose that the panel chose a straight line.")

study.report("report.html")
study.export("factors.xlsx")

survey = tables["survey"].query("species in ['moon cod', 'blue sole']")
options = {"by": "species", "raising": "raising", "effort": "distance"}
index = cm.survey_index(
    survey, tables["survey_hauls"], tables["strata"], calibration=study.calibration(), to="old", **options
)
print(index.numbers[["uncalibrated", "estimate", "cv"]].round(2))
print("\nThe report on these simulated catches is in report.html, and their factors are in factors.xlsx.")
