"""Forgotten subsampling, mixed species and codes for 'not measured' are noticed under any name."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import shared


def survey(seed=0, stations=30):
    """Simulated whole catches at length, with the harmless columns that real files have."""
    rng = np.random.default_rng(seed)
    hauls = pd.DataFrame({"station": np.repeat(np.arange(stations) + 1, 2), "vessel": ["a", "b"] * stations})
    size = len(hauls)
    hauls = hauls.assign(sea=rng.integers(1, 6, size), gear=[1, 2] * stations, swept=rng.uniform(0.015, 0.03, size))
    hauls = hauls.assign(miles=rng.choice([1, 1, 1, 0.9, 0.8], size), month=np.repeat(rng.integers(1, 13, stations), 2))
    density = (
        np.repeat(rng.lognormal(2, 1.2, stations) + 1, 2) * rng.lognormal(0, 0.3, size) * np.tile([1, 2], stations)
    )
    fish = hauls.assign(density=density).merge(pd.DataFrame({"length": range(20, 40, 2)}), "cross")
    fish["count"] = rng.poisson(fish.pop("density"))
    fish["total"] = fish.groupby(["station", "vessel"])["count"].transform("sum")
    return fish.query("count > 0").assign(kg=lambda rows: rows["count"] * rows["length"] ** 3 / 1e5)


def subsampled(fish, rule, seed=0):
    rng, haul = np.random.default_rng(seed), fish.groupby(["station", "vessel"]).ngroup()
    fraction = {
        "capped": (100 / fish["total"]).clip(upper=1),
        "halved": np.where(fish["total"] > 100, 0.5, 1),
        "one vessel": np.where(fish["vessel"] == "a", 0.2, 1),
        "always": rng.uniform(0.05, 0.9, haul.max() + 1)[haul],
    }[rule]
    return fish.assign(count=rng.binomial(fish["count"], fraction), zz=fraction).drop(columns=["total", "kg"])


@pytest.mark.parametrize("seed", range(30))
def test_clean_tables_are_quiet(seed):
    fish = survey(seed, (4, 30, 100)[seed % 3])
    by_sex = pd.concat([fish.assign(SEX=1), fish.assign(SEX=2)])
    for table in (fish, by_sex):
        tows = cm.pair_catches(table)
        assert cm.binomial("a | b ~ length", tows, groups="station").fit().converged  # a warning would be an error
    assert len(cm.pair_catches(fish.rename(columns={"length": "CL"}), length=None)) == fish["station"].nunique()


@pytest.mark.parametrize("rule", ["capped", "halved", "one vessel", "always"])
def test_forgotten_fractions_are_noticed_by_what_they_do(rule):
    fish = subsampled(survey(stations=60), rule)
    with pytest.warns(cm.DataWarning, match="pass sampled='zz'"):
        cm.pair_catches(fish)
    tows = cm.pair_catches(fish, sampled="zz").rename(columns={"sampled_a": "q1", "sampled_b": "q2"})
    with pytest.warns(cm.DataWarning, match=r"Pass sampled=\('q1', 'q2'\)"):
        cm.binomial("a | b ~ 1", tows, groups="station")


@pytest.mark.parametrize("rule", ["capped", "halved", "one vessel"])
def test_forgotten_factors_are_noticed_in_the_haul_table(rule):
    fish = subsampled(survey(stations=60), rule).eval("zz = 1 / zz")
    with pytest.warns(cm.DataWarning, match="pass raising='zz'"):
        cm.pair_catches(fish.drop(columns="zz"), fish[["station", "vessel", "zz"]].drop_duplicates())


@pytest.mark.parametrize("name", ["SubFactor", "SAMPLING_FACTOR", "Sf.school", "samp_test", "cod_rf", "x"])
def test_a_factor_is_noticed_in_the_smallest_table(name):
    with pytest.warns(cm.DataWarning, match=f"pass raising='{name}'"):
        cm.pair_catches({"station": [1, 1, 2, 2], "vessel": [*"abab"], "length": 9, "count": 3, name: [4, 1, 4, 1]})


def test_a_model_notices_the_fractions_of_real_shrimp_hauls():
    shrimp = cm.read_table(shared("data/shrimp.csv")).rename(columns=lambda name: name.replace("sampled", "samp"))
    with pytest.warns(cm.DataWarning, match=r"sampled=\('samp_test', 'samp_control'\)"):
        cm.binomial("test | control ~ length", shrimp)


@pytest.mark.parametrize(("name", "levels"), [("SVSPP", (73, 74)), ("Art", ("torsk", "hyse")), ("k7", (10, 23))])
def test_several_species_are_noticed_under_any_name(name, levels):
    fish = pd.concat(
        [survey(seed)[["station", "vessel", "length", "count"]].assign(**{name: levels[seed]}) for seed in (0, 1)]
    )
    with pytest.warns(cm.DataWarning, match=f"several species.*Pass by='{name}'"):
        cm.pair_catches(fish)
    tows = cm.pair_catches(fish, by=name)
    for call in (
        lambda: cm.binomial("a | b ~ length", tows, groups="station"),
        lambda: cm.binomial("a | b ~ 1", tows),
        lambda: cm.recommend("a | b", tows, groups="station"),
    ):
        with pytest.warns(cm.DataWarning, match=f"several species, which '{name}' tells apart"):
            call()
    assert cm.binomial(f"a | b ~ C({name})", tows, groups="station").fit().converged
    assert cm.binomial("a | b ~ 1", tows, subset=tows[name] == levels[0]).fit().converged


def test_species_are_tallied_with_the_pairs_where_they_were_absent_and_never_added_up():
    hauls = pd.DataFrame({"station": np.repeat(range(10), 2), "vessel": ["a", "b"] * 10})
    rare = hauls[:8].assign(species="ling", length=70, count=[6, 2] * 4)
    tows = cm.pair_catches(pd.concat([hauls.assign(species="dab", length=20, count=9), rare]), hauls, by="species")
    found = cm.describe_pairs("a | b", tows, groups="station", by="species").loc["ling"]
    assert found[["pairs", "(0,0)", "mean_a", "mean_b"]].tolist() == [10, 6, 2.4, 0.8]
    with pytest.warns(cm.DataWarning, match="4 of the 10 pairs"):
        cm.describe_pairs("a | b", tows.query("species == 'ling'"), groups="station")
    with pytest.raises(cm.InputError, match="several species"):
        cm.recommend("a | b", tows, groups="station")


def test_species_that_differ_in_a_full_stop_are_reported_as_that():
    fish = survey().assign(species=lambda rows: np.where(rows["station"] < 9, "Raja sp", "raja sp."))
    with pytest.raises(cm.InputError, match="differ only in"):
        cm.pair_catches(fish)
    with pytest.warns(cm.DataWarning, match="differ only in"):
        cm.pair_catches(fish, by="species")


@pytest.mark.parametrize("code", [999, -9, 9999, -1, 2500])
def test_a_code_among_lengths_is_named_with_its_row(tows, code):
    tows.loc[17, "length"] = code
    for call in (
        lambda: cm.binomial("a | b ~ s(length)", tows),
        lambda: cm.betabinomial("a | b ~ I(length / 10)", tows),
        lambda: cm.bin_lengths(tows, 1, counts=["a", "b"]),
    ):
        with pytest.warns(cm.DataWarning, match=f"'length' has 1 value far from the rest .first: row 17, {code};"):
            call()


def test_a_code_is_judged_within_its_species():
    fish = survey()[["station", "vessel", "length", "count"]].reset_index(drop=True)
    fish = pd.concat(
        [fish.assign(species="cod"), fish.assign(species="eel", length=fish["length"] * 26)], ignore_index=True
    )
    fish.loc[3, "length"] = 999
    with pytest.warns(cm.DataWarning, match="row 3, 999; the others run from 20 to 38"):
        cm.pair_catches(fish, by="species")


@pytest.mark.parametrize("x", [np.arange(-3, 9), np.arange(60, 100), np.geomspace(1, 999, 12), np.r_[20:70, 99]])
def test_ordinary_covariates_are_not_called_wild(x):
    assert cm.binomial("a | b ~ x", {"a": 3, "b": 2, "x": x}).fit().notes == []


def test_a_code_in_a_file_is_named_with_its_line(tmp_path):
    rows = "".join(f"{length},3,2\n" for length in [*range(20, 30), 999])
    (tmp_path / "tows.csv").write_text("Simulated tows\n\nlength,a,b\n" + rows)
    with pytest.warns(cm.DataWarning, match="row 10 at line 14 of .*tows.csv, 999"):
        cm.binomial("a | b ~ length", cm.read_table(tmp_path / "tows.csv"), subset="length > 21")
