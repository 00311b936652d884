"""From a simulated trial to an assessment: calibrate, review, report, and export the survey's numbers at age."""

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

survey, survey_hauls, strata = tables["survey"], tables["survey_hauls"], tables["strata"]
survey, otoliths = (table.query("species in ['moon cod', 'blue sole']") for table in (survey, tables["otoliths"]))
options = {"by": "species", "raising": "raising", "effort": "distance"}
index = cm.survey_index(survey, survey_hauls, strata, calibration=study, to="old", ages=otoliths, **options)
print(index.numbers[["uncalibrated", "estimate", "cv"]].round(2))

cod_index = index["moon cod"]
cod_index.export("survey.dat", format="sam", timing=0.55)
cm.plots.at_age(cod_index).savefig("numbers_at_age.png", dpi=120)

# The data are simulated, so the truth is known.
truth = tables["true_at_age"].query("species == 'moon cod'").set_index("age")
converted = cod_index.at_age.loc[2022:, ["uncalibrated", "estimate"]].groupby("age").mean()
print("\nMoon cod at age, in the new trawl's years:")
print(converted.assign(truth=truth["number"]).round(1))
print(cod_index.catchability_prior())
print("\nFrom these simulated catches: report.html, factors.xlsx, survey.dat (for SAM) and numbers_at_age.png.")
