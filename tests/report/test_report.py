"""The report, read as a browser would read it. All the data are simulated."""

import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report.reading import HOSTILE, figures, read, read_off, rows, section, text, verdicts

import calibmodels as cm
from calibmodels.report.chart import HEIGHT, WIDTH, logarithmic, number
from calibmodels.workflows.calibrating.separate import analysis, candidates, deciding


def hauls(stations, rho, rng):
    return cm.simulate.hauls(stations, rho=rho, effort=(1, 2), most_measured=80, station_sd=0.6, noise=0.3, rng=rng)


@pytest.fixture(scope="module")
def tows():
    each = {1: (30, lambda x: np.exp(2.5 - x / 20)), 2: (25, 12), 3: (4, 1), 4: (12, 1), 5: (20, 3)}
    frame = pd.concat([hauls(*item, code).assign(species=code) for code, item in each.items()], ignore_index=True)
    frame.loc[frame.index[frame.species == 4][0], "a"] = -1
    return frame.assign(depth=40.0 + frame.station * 7 % 31)


@pytest.fixture(scope="module")
def study(tows):
    raised = tows.assign(a=tows.a.abs() / tows.sampled_a, b=tows.b / tows.sampled_b / 2)
    totals = raised.groupby(["species", "station", "depth"], as_index=False)[["a", "b"]].sum()
    totals = totals.assign(kg_a=totals.a / 3, kg_b=totals.b / 3).query("species != 4")
    options = {"groups": "station", "effort": ("effort_a", "effort_b"), "against": "depth", "progress": False}
    with pytest.warns(cm.FitWarning, match="1 species failed"):
        calibrated = cm.calibrate("a | b", tows.query("species != 5"), totals=totals, by="species", **options)
    return replace(calibrated, simulated=True)


@pytest.fixture(scope="module")
def page(study, tmp_path_factory):
    return read(study, tmp_path_factory.mktemp("report"), names={1: "Cod", "2": "Hake", 3: np.nan}, title="Trials")


def test_it_opens_with_the_result_and_ends_with_the_method(study, page):
    headings = [text(heading) for heading in page.iter("h2")]
    assert headings[:5] == ["The data", "The factors", "The pairs", "Decisions", "Species"]
    assert headings[5].startswith("Cod") and headings[-1] == "Method"
    assert text(page.find(".//title")) == "Trials (simulated data)"
    for words in (f"calibmodels {cm.__version__}", f"pandas {pd.__version__}", "The data are simulated", *study.notes):
        assert words in text(page)


def test_the_method_quotes_the_constants_that_decide(page):
    assert f"more than {np.sqrt(deciding._WORTH_KEEPING):.1f} times" in text(page)
    assert f"at the {deciding._BIAS_ALPHA:.0%} level" in text(page)
    assert (
        f"{analysis._FEWEST_PAIRS} pairs with a catch, and a catch by each vessel in {analysis._FEWEST_EACH}"
        in text(page)
    )
    assert f"middle {1 - 2 * candidates._TAILS:.0%} of the fish" in text(page)


def test_nothing_points_outside_and_every_link_arrives(page):
    ids = [item.get("id") for item in page.iter() if item.get("id")]
    assert len(ids) == len(set(ids))
    assert {item.get("href") for item in page.iter() if "href" in item.attrib} <= {f"#{item}" for item in ids}
    assert not [item for item in page.iter() if "src" in item.attrib]
    assert not re.search(r"url\(|@import|https?:", text(page))


def test_the_verdicts_are_the_studys(study, page):
    shown = verdicts(page)
    assert list(shown) == ["Cod 1", "Hake 2", "5", "3", "4"]
    for name, cells in shown.items():
        for i, row in enumerate(study.table.loc[int(name[-1])].itertuples()):
            pairs, verdict, rho = cells[3 * i : 3 * i + 3]
            assert (pairs, verdict.rstrip(" †")) == (str(row.pairs or "–"), row.verdict)
            expected = [] if row.verdict in ("too few pairs", "failed") else [row.rho, row.ci_lower, row.ci_upper]
            assert [float(item) for item in re.findall(r"[\d.]+", rho)] == pytest.approx(expected, rel=0.005)


def test_a_species_has_the_charts_and_tables_that_each_measure_allows(study, page):
    by_length, _, biomass = section(page, "Cod 1").findall("article")
    always = {"Catch against catch", "Factor and rival models", "Residuals by catch", "Residuals by depth"}
    assert set(figures(biomass)) == always
    assert set(figures(by_length)) == always | {"Length frequencies", "Residuals by length"}
    models, checks = map(rows, by_length.iter("table"))
    assert [row[0] for row in models] == [*study.factors[1, "number"].fits, "Factor to apply"]
    assert [float(row[1]) for row in checks] == pytest.approx(study[1].checks["value"].tolist(), rel=0.005)
    assert study.table.loc[(1, "number"), "reasons"] in text(by_length)


def test_the_table_of_models_has_each_fits_own_predictions(study, page):
    table = next(section(page, "Cod 1").iter("table"))
    at = pd.DataFrame({"length": [float(text(item).split()[-1]) for item in table.find("thead/tr")[3:]]})
    for name, _, _, *shown in rows(table)[:-1]:
        expected = study[1].fits[name].predict(at, which="rho")
        assert np.array(shown, float) == pytest.approx(expected, rel=0.01)


def test_the_factor_and_band_read_off_the_chart_are_the_studys(study, page):
    figure = figures(next(section(page, "Cod 1").iter("article")))["Factor and rival models"]
    lengths, rho = read_off(figure, "applied", log=(False, True))
    inside = (lengths > 16) & (lengths < 45)
    expected = study[1].get_prediction({"length": lengths[inside]})
    assert rho[inside] == pytest.approx(expected.predicted, rel=0.03)
    lower, upper = np.split(read_off(figure, "band", log=(False, True))[1], 2)
    assert np.column_stack([lower, upper[::-1]])[inside] == pytest.approx(expected.conf_int(), rel=0.03)


def test_the_catches_read_off_the_charts_are_raised_and_per_effort(tows, page):
    cod, charts = tows.query("species == 1"), figures(next(section(page, "Cod 1").iter("article")))
    cod = cod.assign(a=cod.a / cod.sampled_a, b=cod.b / cod.sampled_b / 2)
    expected = cod.groupby("station")[["b", "a"]].sum().to_numpy().T
    assert np.array(read_off(charts["Catch against catch"], "dots", (True, True))) == pytest.approx(expected, rel=0.03)
    for style, vessel in (("first", "a"), ("second", "b")):
        means = cod.groupby("length")[vessel].sum() / 30
        lengths, shown = read_off(charts["Length frequencies"], style)
        assert lengths == pytest.approx(means.index, abs=0.2)
        assert shown == pytest.approx(means.to_numpy(), abs=0.2)


def test_a_residual_is_the_share_caught_less_the_share_expected(tows, study, page):
    assert study[2].verdict == "constant"
    hake = tows.query("species == 2")
    odds = study.table.loc[(2, "number"), "rho"] * hake.sampled_a / (2 * hake.sampled_b)
    pairs = hake.assign(expected=(hake.a + hake.b) * odds / (1 + odds)).groupby("station").sum()
    shown = read_off(figures(next(section(page, "Hake 2").iter("article")))["Residuals by depth"], "dots")[1]
    assert shown == pytest.approx(((pairs.a - pairs.expected) / (pairs.a + pairs.b)).to_numpy(), abs=0.003)


def test_thin_failed_and_borrowed_entries_give_their_reasons_and_no_charts(study, page):
    borrowed = section(page, "5").find("p")
    for part, words in ((section(page, "3"), "Only 4 pairs"), (section(page, "4"), "negative"), (borrowed, "totals")):
        assert words in text(part) and not figures(part)


def test_a_failed_check_is_marked_in_the_verdicts_and_in_its_table(study, tmp_path):
    factor = study.factors[1, "number"]
    for ok in (True, False):
        item = replace(factor, checks=factor.checks.assign(ok=ok))
        page = read(replace(study, factors={(1, "number"): item}), tmp_path)
        assert ("†" in verdicts(page)["1"][1]) != ok
        assert len(page.findall(".//tr[@class='concern']")) == (0 if ok else len(item.checks))


def test_names_from_the_data_stay_text(tmp_path):
    pages = []
    for name in ("plain", HOSTILE):
        a, b, length, column = (f"{name}{i}" for i in range(4))
        frame = hauls(15, 3, 1)[["station", "length", "a", "b"]].set_axis(["station", length, a, b], axis=1)
        frame = frame.assign(species=name, **{column: np.where(frame.station % 2, name, "<b>")})
        calibrated = cm.calibrate(f"`{a}` | `{b}`", frame, length=length, by="species", against=column, progress=False)
        pages.append(read(replace(calibrated, notes=[name]), tmp_path, names={name: name}, title=name))
    plain, hostile = ([(item.tag, *item.attrib) for item in page.iter()] for page in pages)
    assert hostile == plain
    assert pages[1].find(".//script").text == pages[0].find(".//script").text
    assert text(pages[1].find(".//h1")) == HOSTILE and list(verdicts(pages[1])) == [f"{HOSTILE} {HOSTILE}"]
    assert f"{HOSTILE}0" in text(figures(pages[1])["Length frequencies"])


def test_one_species_without_lengths_has_nothing_about_lengths(tmp_path):
    frame = hauls(15, 3, 1).groupby("station")[["a", "b"]].sum().reset_index(drop=True)
    frame.attrs = {}
    page = read(cm.calibrate("a | b", frame, progress=False), tmp_path)
    assert list(verdicts(page)) == ["All catches"]
    assert list(figures(section(page, "All catches"))) == [
        "Catch against catch",
        "Factor and rival models",
        "Residuals by catch",
    ]
    assert "Length freq" not in text(page) and "not marked as simulated" in text(page)


def test_fish_of_one_length_get_no_charts_by_length(tmp_path):
    frame = hauls(15, 3, 1).query("length == 30").assign(length=0.1 + 0.2)
    page = read(cm.calibrate("a | b", frame, progress=False), tmp_path)
    assert list(figures(section(page, "All catches"))) == [
        "Catch against catch",
        "Factor and rival models",
        "Residuals by catch",
    ]


def test_the_typical_pairs_factor_has_its_own_method(page, tmp_path):
    item = read(cm.calibrate("a | b", hauls(12, 3, 1), target="pair", progress=False), tmp_path)
    assert "typical tow" in text(item) and "tempered" not in text(item.find(".//main"))
    assert "typical tow" not in text(page)
    assert rows(item.find(".//table[@class='models']"))[0][:3:2] == ["mixed", "yes"]


def test_any_column_and_any_lengths_can_be_drawn(tmp_path):
    frame = hauls(20, 3, 1)
    frame["length"] = frame.length + np.random.default_rng(1).uniform(-1, 1, len(frame))
    others = {"day": pd.Timestamp("2022-07-01") + pd.to_timedelta(frame.station, "D"), "night": frame.station % 2 == 0}
    others |= {"depth": frame.station.where(frame.station > 3).astype("Int64"), "blank": np.nan, "same": 5}
    others |= {"area": frame.station.astype(str).where(frame.station > 3), "nowhere": None}
    calibrated = cm.calibrate("a | b", frame.assign(**others), against=[*others, "station", "b"], progress=False)
    charts = figures(read(calibrated, tmp_path))
    assert "2022-07-" in text(charts["Residuals by day"]) and "True" in text(charts["Residuals by night"])
    dots = {title: item.find(".//path[@class='dots']") for title, item in charts.items()}
    assert dots["Residuals by depth, where known"].get("d").count("M") == frame.station[frame.station > 3].nunique()
    assert dots["Residuals by blank, where known"].get("d") == ""
    points = [re.findall(r"(-?\d+) (-?\d+)", item.get("d")) for item in dots.values() if item is not None]
    assert all(0 < int(x) < WIDTH and 0 < int(y) < HEIGHT for item in points for x, y in item)


def test_a_saved_study_gives_the_same_file_and_rebuilds_no_fit(study, tmp_path):
    study.save(tmp_path / "study.pickle")
    loaded = cm.load(tmp_path / "study.pickle")
    study.report(tmp_path / "first.html")
    loaded.report(tmp_path / "second.html")
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()
    assert not any("fits" in vars(factor) for factor in loaded.factors.values())


def test_a_species_with_three_measures_takes_under_40_kb(study, tmp_path):
    copies = {(code, measure): item for code in range(20) for (_, measure), item in study[1].factors.items()}
    replace(study, factors=copies).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 20 * 40_000


def test_bad_arguments_are_explained_and_leave_the_old_file(study, tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(ValueError, match="names must map codes to names"):
        study.report(path, names=["Cod"])
    with pytest.raises(ValueError, match="folder does not exist"):
        study.report(tmp_path / "missing" / "report.html")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.warns(UserWarning, match="names has none of the study's species"):
        study.report(path, names=pd.Series({"Cod": 1}))


@pytest.mark.parametrize(("low", "high"), [(1, 2.25), (3.1, 7), (0.02, 30), (1e-9, 1e12)])
def test_a_log_axis_has_a_few_ticks_whatever_its_range(low, high):
    assert 2 <= len(logarithmic("", np.log(low), np.log(high)).ticks) <= 6


def test_numbers_keep_three_digits():
    assert [number(x) for x in (1, 0.01234, 123.4, 999.7, 12345, np.nan)] == [
        "1.00", "0.0123", "123", "1,000", "12,345", "–"
    ]  # fmt: skip


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_sorts_by_value_and_filters(study, tmp_path):
    study.report(path := tmp_path / "report.html")
    steps = """<script>
    const seen = [], name = row => row.hidden ? "" : row.cells[0].textContent;
    const look = () => seen.push([...body.rows].map(name).join(""));
    for (const column of [3, 3, 0]) { heads[column].firstChild.click(); look(); }
    for (const [field, value] of [[1, "constant"], [0, "5"]]) {
      form.elements[field].value = value; form.dispatchEvent(new Event("input")); look();
    }
    document.title = seen.join(" ");
    </script>"""
    path.write_text(path.read_text(encoding="utf-8") + steps, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, path.as_uri()], capture_output=True, encoding="utf-8", check=True, timeout=300)
    rho = study.table.xs("number", level="measure").rho[[1, 2, 5]]
    rising = "".join(map(str, rho.sort_values().index))
    assert re.search("<title>(.*)</title>", done.stdout)[1] == f"{rising}34 {rising[::-1]}34 12345 25 5"
