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
