"""Version 3 of a calibration's JSON: levels of any usual type, and a checksum."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

DAYS = pd.to_datetime(["2020-01-01", "2020-06-01"])
LEVELS = {
    "bands": pd.cut([50, 200], [0, 100, 400]),
    "open bands": pd.cut([50, 200], [-np.inf, 100, np.inf], right=False),
    "quantiles": pd.qcut([0.25, 7.5], 2),
    "bands of dates": pd.cut(DAYS, pd.to_datetime(["2019-01-01", "2020-03-01", "2021-01-01"])),
    "timestamps": DAYS.tz_localize("UTC"),
    "dates": [datetime.date(2020, 1, 1), datetime.date(2020, 6, 1)],
    "quarters": DAYS.to_period("Q"),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_levels_that_json_has_no_type_for_are_saved(kind, tmp_path):
    rows = pd.DataFrame({"band": LEVELS[kind]})
    factor = cm.Calibration.from_frame(rows.assign(rho=[2.0, 4.0]), ("new", "old"), by="band")
    factor.save(tmp_path / "bands.json")
    for copy in (cm.Calibration.load(tmp_path / "bands.json"), pickle.loads(pickle.dumps(factor))):
        assert copy == factor
        assert copy.convert(rows[::-1].assign(n=8), "n", to="old")["n_old"].tolist() == [2, 4]


def test_a_fit_by_depth_bands_is_saved(tmp_path):
    tows = pd.DataFrame({"new": [6, 4, 9, 6], "old": [2, 3, 1, 4], "band": LEVELS["bands"].repeat(2)})
    cm.binomial("new | old ~ band", tows).fit().calibration().save(tmp_path / "bands.json")
    assert cm.Calibration.load(tmp_path / "bands.json").factor(tows)["rho"].tolist() == pytest.approx([2, 2, 3, 3])


def test_a_band_matches_its_text_as_a_csv_file_holds_it():
    factor = cm.Calibration.from_frame({"band": LEVELS["bands"], "rho": [2.0, 4.0]}, ("new", "old"))
    assert factor.factor({"band": ["(100, 400]", "(0, 100]"]})["rho"].tolist() == [4, 2]


@pytest.fixture
def saved(tmp_path):
    cm.Calibration.from_frame({"band": ["deep"], "rho": [2.5]}, ("a", "b")).save(tmp_path / "factor.json")
    return tmp_path / "factor.json"


def test_a_changed_digit_is_noticed_and_a_new_layout_is_not(saved):
    saved.write_text(json.dumps(json.loads(saved.read_text()), indent=2, sort_keys=True))
    assert cm.Calibration.load(saved).to_frame()["rho"].item() == 2.5
    saved.write_text(saved.read_text().replace("2.5", "3.5"))
    with pytest.raises(cm.InputError, match="checksum"):
        cm.Calibration.load(saved)


def test_a_level_cannot_name_something_to_import(saved):
    fields = json.loads(saved.read_text())
    del fields["checksum"]
    fields["tables"][0]["keys"]["band"] = [{"type": "import", "module": "math", "name": "pi"}]
    saved.write_text(json.dumps(fields))
    with pytest.raises(cm.InputError, match="level of type 'import'"):
        cm.Calibration.load(saved)
