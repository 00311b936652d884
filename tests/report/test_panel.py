"""What a panel reads first: the data, all the factors, the pairs and the decisions. All the data are simulated."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report.reading import HOSTILE, figures, read, read_off, rows, section, text, verdicts

import calibmodels as cm
from calibmodels.fitting import capping
from calibmodels.report.chart import HEIGHT, WIDTH
from calibmodels.report.entry import FEW_PAIRS
from calibmodels.workflows.calibrating.pooled import common, survey
from calibmodels.workflows.calibrating.pooled.checking import FEWEST_PAIRS

from support import ROOT, quiet

SHIPS = {"ann": "new", "bea": "new", "cat": "old"}
STATIONS, TORN, ALONE = 30, 7, 31
IN_MILLIMETRES, NEVER_MEASURED, RARE, ONE_FISH = 2, 9, 10, 11
FIRST_DAY = pd.Timestamp("2022-07-01")


def by_id(page, name):
    return page.find(f".//*[@id='{name}']")


def facts(page):
    items = [text(item) for item in page.find(".//dl[@class='facts']")]
    return dict(zip(items[::2], items[1::2], strict=True))


@pytest.fixture(scope="module")
def raw():
    """The hauls, and the fish by length. ρ is 2, but at one station the old trawl was torn."""
    rng = np.random.default_rng(1)
    made = [(station, "ann" if station <= 10 else "bea") for station in range(1, ALONE + 1)]
    made += [(station, "cat") for station in range(1, STATIONS + 1)] + [(1, "dot"), (2, "dot")]
    hauls = pd.DataFrame(made, columns=["station", "vessel"])
    is_old = hauls.vessel == "cat"
    hauls = hauls.assign(
        distance=np.where(is_old, 2.0, 1.0),
        date=(FIRST_DAY + pd.to_timedelta(hauls.station, "D")).dt.strftime("%Y-%m-%d"),
        depth=50 + 2.0 * hauls.station + 4 * is_old,
        lat=60 + hauls.station / 10,
        lon=-20 + hauls.station * 7 % 31 / 5,
    )
    fish = hauls.merge(pd.DataFrame({"species": range(1, RARE + 1)}), how="cross")
    fish = fish.merge(pd.DataFrame({"length": range(10, 40, 3)}), how="cross")
    fish = fish[(fish.species != RARE) | (fish.station <= 3)]
    efficiency = np.where(fish.vessel == "cat", np.where(fish.station == TORN, 0.1, 1), 2 * (fish.length / 22) ** -0.7)
    fish = fish.assign(count=rng.poisson(4 * efficiency * fish.distance))
    fish["length"] *= np.where(fish.species == IN_MILLIMETRES, 10, 1)
    one_fish = pd.DataFrame([{"station": 1, "vessel": "cat", "species": ONE_FISH, "length": 20, "count": 1}])
    return hauls, pd.concat([fish[list(one_fish)], one_fish], ignore_index=True)


@pytest.fixture(scope="module")
def tables(raw):
    hauls, fish = raw
    catches = fish.groupby(["station", "vessel", "species"], as_index=False)["count"].sum()
    catches["kg"] = (catches["count"] / 2).mask((catches.species == 3) & catches.station.isin([5, 6]))
    fish = fish.query("species != @NEVER_MEASURED")
    fish = fish.assign(count=fish["count"].mask((fish.species == 1) & (fish.station == 4) & (fish.vessel == "cat")))
    options = {"by": "species", "count": "count", "effort": "distance", "vessels": SHIPS}
    with quiet():
        tows = cm.pair_catches(fish, hauls, **options)
        return tows, cm.pair_catches(catches, hauls, length=None, weight="kg", **options)


def calibrated(tows, formula="new | old", **options):
    with quiet():
        return cm.calibrate(formula, tows, **{"by": "species", "method": "pooled", "progress": False} | options)


@pytest.fixture(scope="module")
def study(tables):
    return calibrated(tables[0], totals=tables[1], names={1: "Cod"})


@pytest.fixture(scope="module")
def page(study, tmp_path_factory):
    return read(study, tmp_path_factory.mktemp("panel"))


def test_the_data_are_described_from_the_hauls(page):
    assert facts(page) == {
        "Pairs": "30 with a catch.",
        "Vessels": "new (ann, 10 hauls; bea, 21 hauls) against old (cat, 30 hauls).",
        "Dates": "2022-07-02 to 2022-07-31, on 30 days.",
        "Depths": "54.0 to 112 (median 83.0).",  # the mean of the two vessels'
        "Effort": "Catches are per unit of distance. For new it was always 1.00. For old it was always 2.00.",
    }


def test_it_opens_with_the_typical_factor_of_the_well_sampled_species(study, page):
    lower, median, upper = study.table.xs("number", level="measure").rho.loc[:8].quantile([0.25, 0.5, 0.75])
    assert text(by_id(page, "result")[0]).endswith(
        f"the 8 that were measured in 10 pairs or more the median ρ is {median:#.3g}, "
        f"and half lie between {lower:#.3g} and {upper:#.3g}."
    )
    assert text(by_id(page, "result")[-1]).startswith("1 pair flagged as odd.")


def test_all_that_pair_catches_left_out_is_listed(page):
    left_out = text(by_id(page, "left-out"))
    assert "2 hauls by dot" in left_out and f"1 haul without a partner: {ALONE}/new." in left_out
    assert "no record" not in left_out
    assert rows(by_id(page, "unknown")) == [["Cod 1", "Numbers at length", "4"], ["3", "Biomass", "5, 6"]]


def test_a_table_that_lost_its_record_says_so_and_still_lists_the_unknown_catches(tables, tmp_path):
    tables[0].to_csv(tmp_path / "tows.csv", index=False)
    page = read(calibrated(pd.read_csv(tmp_path / "tows.csv")), tmp_path)
    assert "carries no record of how it was paired" in text(page) and "No haul lacked" not in text(page)
    assert rows(by_id(page, "unknown")) == [["1", "Numbers at length", "4"]]
    assert facts(page)["Dates"].startswith("2022-07-02 to 2022-07-31")


def test_the_record_comes_through_parquet(tables, tmp_path):
    tables[0].to_parquet(tmp_path / "tows.parquet")
    page = read(calibrated(pd.read_parquet(tmp_path / "tows.parquet")), tmp_path)
    assert "2 hauls by dot" in text(page) and f"without a partner: {ALONE}/new." in text(page)


def test_pairs_taken_out_of_the_table_and_dropped_rows_are_told(tables, tmp_path):
    tows = tables[0].query("station > 2")
    tows = tows.assign(distance_old=tows.distance_old.mask((tows.station == 9) & (tows.species == 5)))
    page = read(calibrated(tows), tmp_path)
    assert "2 pairs of the 30 that pair_catches made" in text(page)
    ((species, _, note),) = rows(by_id(page, "dropped"))
    assert species == "5" and "Left out" in note and "distance_old" in note


def test_rows_of_many_species_are_not_counted_as_pairs(tables, tmp_path):
    unnamed = pd.DataFrame(tables[1][["species", "new", "old"]].to_dict("list"))
    assert "cannot be counted" in facts(read(calibrated(unnamed), tmp_path))["Pairs"]


def test_one_species_is_not_given_the_unknown_catches_of_another(tables, tmp_path):
    for species, expected in ((1, [["All catches", "Numbers at length", "4"]]), (4, [])):
        unknown = by_id(read(calibrated(tables[0][tables[0].species == species], by=None), tmp_path), "unknown")
        assert ([] if unknown is None else rows(unknown)) == expected


def test_the_figure_of_factors_reads_as_the_table(study, page):
    forest = by_id(page, "forest")
    ticks = forest.find("tfoot/tr/td/svg")
    places, values = np.array([(tick.get("x").rstrip("%"), tick.text) for tick in ticks], float).T
    to_log_rho = np.polyfit(places, np.log(values), 1)
    assert len(forest.find("tbody")) == ONE_FISH
    for name, *cells in forest.find("tbody"):
        expected = study.table.loc[int(text(name).split()[-1]), ["rho", "ci_lower", "ci_upper"]].to_numpy(float)
        marks = [(cell.find(".//circle").get("cx"), *map(cell.find(".//g/line").get, ("x1", "x2"))) for cell in cells]
        percent = np.char.rstrip(marks, "%").astype(float)
        is_cut = (percent == 0) | (percent == 100)
        assert not is_cut[:, 0].any()
        assert np.exp(np.polyval(to_log_rho, percent))[~is_cut] == pytest.approx(expected[~is_cut], rel=0.01)


def test_many_species_are_all_drawn_in_order_of_their_factor(study, tmp_path):
    copies = {(code, "number"): study.factors[code % 8 + 1, "number"] for code in range(40)}
    many = replace(study, factors=copies, names={})
    page = read(many, tmp_path)
    drawn = [int(mark.find("title").text.split(":")[0]) for mark in page.findall(".//figure[@class='ranks']/svg/a")]
    assert sorted(drawn) == list(range(40)) and many.table.rho.droplevel(1)[drawn].is_monotonic_increasing
    assert len(by_id(page, "forest").find("tbody")) == 25


def test_curves_in_any_unit_lie_along_the_common_curve(page):
    figure = by_id(page, "curves").find("figure")
    percentiles, rho = read_off(figure, "applied", log=(False, True))
    quartiles = np.interp([25, 50, 75], percentiles, rho)
    assert quartiles == pytest.approx(2 * (np.array([15.5, 22.7, 30.4]) / 22) ** -0.7, rel=0.12)
    assert "common curve" in text(figure)
    heights = {}
    for path in figure.findall(".//path[title]"):
        heights[path.find("title").text] = np.array(re.findall(r" (-?\d+)(?: |$)", path.get("d")), float)
    assert set(heights) == {"Cod", *map(str, range(2, 9)), str(RARE)}
    assert np.abs(heights[str(IN_MILLIMETRES)] - heights["3"]).max() < HEIGHT / 5


def test_each_group_has_its_common_curve(tables, tmp_path):
    groups = {code: "fish" if code < 5 else "crabs" for code in range(1, ONE_FISH + 1)}
    curves = by_id(read(calibrated(tables[0], pool_by=groups), tmp_path), "curves")
    assert {name.text for name in curves.findall(".//path[@class='applied']/title")} == {"fish", "crabs"}


def test_separate_curves_claim_no_common_curve(tables, tmp_path):
    page = read(calibrated(tables[0].query("species in (3, 4)"), method="separate"), tmp_path)
    assert "there is no common curve" in text(by_id(page, "curves")) and "Fay-Herriot" not in text(page)


def test_the_torn_net_is_marked_in_the_table_and_on_the_map(page):
    oddest, others = (rows(table) for table in page.findall(".//table[@class='words ranking']"))
    assert oddest[0][:3] == [f"{TORN} flagged", "2022-07-08", "66.0"] and float(oddest[0][4]) > 5
    assert len(oddest) + len(others) == STATIONS
    east, north = read_off(figures(page)["Positions"], "dots odd")
    assert (east[0], north[0]) == pytest.approx((-20 + TORN * 7 % 31 / 5, 60 + TORN / 10), abs=0.03)


@pytest.mark.parametrize("shift", [0, 197])
def test_a_mile_east_is_as_long_as_a_mile_north_even_across_the_date_line(tables, shift, tmp_path):
    tows = tables[0].assign(lon=(tables[0].lon + shift + 180) % 360 - 180)
    paths = figures(read(calibrated(tows), tmp_path))["Positions"].findall("svg/svg/path")
    across, down = np.array(re.findall(r"(\d+) (\d+)", "".join(path.get("d") for path in paths)), float).T
    miles_east, miles_north = np.ptp(tables[0].lon) * np.cos(np.radians(61.55)), np.ptp(tables[0].lat)
    assert np.ptp(across) / np.ptp(down) == pytest.approx(miles_east / miles_north, rel=0.02)
    assert across.max() < WIDTH


def test_columns_that_are_not_what_they_are_called_are_passed_over(tables, tmp_path):
    tows = tables[0].assign(date="03/04/2022", day=True, depth_new="deep", depth_old="deep", lat=4318.75)
    page = read(calibrated(tows), tmp_path)
    assert set(facts(page)) == {"Pairs", "Vessels", "Effort"} and "Positions" not in figures(page)


def test_decisions_are_listed_with_what_they_replaced(study, tmp_path):
    fewer = study.without([TORN], reason="The old trawl was torn.", progress=False)
    page = read(fewer.with_factor(1, 3, reason="The panel chose 3."), tmp_path)
    without, overruled = rows(by_id(page, "decided"))
    assert without[:2] == [f"Left out pair {TORN}", "The old trawl was torn."]
    assert overruled[:2] == ["Overruled Cod 1, in numbers at length", "The panel chose 3."]
    assert f"{fewer.table.rho[1, 'number']:.3g} " in overruled[2] and overruled[3].startswith("constant: 3 ")
    assert "overruled" in verdicts(page)["Cod 1"][1] and facts(page)["Pairs"].startswith("29 ")
    assert read_off(figures(page)["Positions"], "dots out")[1] == pytest.approx([60 + TORN / 10], abs=0.03)


def test_a_taxon_that_was_never_measured_has_no_heading_about_lengths(study, page):
    unmeasured = section(page, str(NEVER_MEASURED))
    assert [text(heading).split()[0] for heading in unmeasured.iter("h3")] == ["Total", "Biomass"]
    assert "length" not in text(unmeasured).lower()
    assert f"ρ = {study.table.rho[NEVER_MEASURED, 'number']:#.3g}" in text(unmeasured.find("p"))


def test_the_pooled_methods_own_figures_are_shown(study, page, tmp_path):
    for code in (4, RARE):
        row = study.table.loc[code, "number"]
        assert verdicts(page)[str(code)][3] == f"{row.borrowed:.0%}"
        assert f"(uncapped ratio {row.uncapped:#.3g})" in text(section(page, str(code)))
    unusual = {(RARE, "number"): replace(study.factors[RARE, "number"], unusual=True)}
    marked = read(replace(study, factors=study.factors | unusual), tmp_path)
    assert "unusual" in verdicts(marked)[str(RARE)][1] and "unusual" not in verdicts(page)[str(RARE)][1]


def test_the_pooled_method_is_described_with_its_constants(page):
    assert f"1 + {capping.CAP:g}√n times the mean size" in text(page) and "tempered" not in text(page.find(".//main"))
    assert f"between 1/{capping._LARGEST_RHO} and {capping._LARGEST_RHO}." in text(page)
    assert f"over {common._OUTLYING:g} standard deviations" in text(page)
    assert f"if there are {survey._FEWEST_IN_POOL} of each" in text(page)
    assert f"where {FEWEST_PAIRS} pairs or more" in text(page) and FEWEST_PAIRS == FEW_PAIRS


def test_a_single_fish_on_one_vessel_can_be_drawn(study, tmp_path):
    page = read(study[ONE_FISH], tmp_path)
    assert "Factor and rival models" in figures(page) and "too few pairs to say what is usual" in text(page)
    assert "flagged" not in text(by_id(page, "result"))


def test_terms_and_pairs_named_by_two_columns_are_reported(tables, tmp_path):
    tows = tables[0].assign(leg=tables[0].station % 2, light=np.where(tables[0].station % 3, "day", "night"))
    page = read(calibrated(tows, "new | old ~ light", groups=["leg", "station"]), tmp_path)
    assert rows(page.find(".//table[@class='words ranking']"))[0][:2] == [f"1/{TORN} flagged", "2022-07-08"]


def test_unpaired_hauls_are_counted_by_vessel_and_not_ranked(raw, tmp_path):
    hauls, fish = raw
    with quiet():
        tows = cm.pair_catches(fish, hauls, pair=None, haul="station", by="species", effort="distance", vessels=SHIPS)
    page = read(calibrated(tows), tmp_path)
    assert facts(page)["Hauls"] == "31 by new and 30 by old, not paired."
    assert "no pairs to compare" in text(page) and "Positions" in figures(page)


def test_every_new_name_stays_text(raw, tmp_path):
    pages = []
    for name in ("plain", HOSTILE):
        hauls, fish = (table.assign(station=name + table.station.astype(str)) for table in raw)
        hauls, fish = (table.assign(vessel=table.vessel.replace("dot", name)) for table in (hauls, fish))
        with quiet():
            tows = cm.pair_catches(
                fish, hauls.rename(columns={"distance": name}), by="species", effort=name, vessels=SHIPS
            )
        everyone = dict.fromkeys(range(1, ONE_FISH + 1), name)
        study = calibrated(tows, names=everyone, pool_by=everyone).without([f"{name}20"], reason=name, progress=False)
        pages.append(read(study.with_factor(1, 2, reason=name), tmp_path))
    plain, hostile = ([(element.tag, *element.attrib) for element in page.iter()] for page in pages)
    assert hostile == plain
    assert rows(by_id(pages[1], "decided"))[0][:2] == [f"Left out pair {HOSTILE}20", HOSTILE]


def test_the_record_is_saved(study, tmp_path):
    study.save(tmp_path / "study.pickle")
    study.report(tmp_path / "first.html")
    cm.load(tmp_path / "study.pickle").report(tmp_path / "second.html")
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()


@pytest.mark.parametrize("name", ["state_v2_study", "state_v2_study_of_one"])
def test_a_study_of_the_second_release_reports_and_says_what_it_lacks(name, tmp_path):
    old = cm.load(ROOT / "tests" / "fixtures" / f"{name}.pickle")
    page = read(old, tmp_path)
    assert "kept no record of the hauls" in text(page) and "No haul lacked" not in text(page)
    assert len(verdicts(page)) == len(list(old))
