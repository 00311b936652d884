import numpy as np
import pytest

import calibmodels as cm
from calibmodels.data import bundled


@pytest.mark.parametrize(("species", "x1"), [("cod", 20), ("haddock", 18), ("yellowtail", 20)])
def test_simulated_data_are_labelled_sparse_and_follow_the_published_curve(species, x1):
    load = getattr(cm.datasets, f"simulated_{species}")
    tows, table = load(), bundled.table("brooks2010_factors")
    assert tows.equals(load())
    assert tows.groupby("season")["station"].nunique().to_dict() == {"fall": 251, "site-specific": 195, "spring": 190}
    assert (tows["bigelow"] + tows["albatross"] == 0).mean() > 0.75
    fit = cm.betabinomial(f"bigelow | albatross ~ seg(length, {x1})", tows).fit()
    np.testing.assert_allclose(fit.predict(table), table[species], rtol=0.2)
    assert "The data are simulated." in str(fit.summary())


def test_the_simulated_otoliths_give_the_true_age_structure():
    tables = cm.datasets.simulated_survey()
    assert tables["otoliths"].attrs["simulated"]
    common = "species in ['bar jack', 'blue sole', 'grey hake', 'moon cod']"
    hauls = tables["survey_hauls"].query("vessel == 'old'")
    survey = tables["survey"].query(common).merge(hauls[["station"]])
    otoliths = tables["otoliths"].query(common).query("year < 2022")
    options = {"by": "species", "raising": "raising", "effort": "distance"}
    at_age = cm.survey_index(
        survey, hauls.assign(year=1), tables["strata"], ages=otoliths.assign(year=1), **options
    ).at_age
    truth = tables["true_at_age"].query(common)
    for estimate, se, true in [("estimate", "se", "number"), ("mean_length", "mean_length_se", "mean_length")]:
        z = (at_age[estimate] - truth[true].to_numpy()) / at_age[se]
        assert z.abs().max() < 3.5
    assert at_age["cv"].median() < 0.15
