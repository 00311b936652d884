"""A frame from ``to_frame`` that has lost its ``attrs`` gives the same factors, or says that it may not."""

import io

import pandas as pd
import pytest

import calibmodels as cm

VESSELS = ("new", "old")


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()))


def through_merge(frame):
    return frame.merge(pd.DataFrame({"checked": [1]}), "cross")


pytestmark = pytest.mark.parametrize("strip", [through_csv, through_merge])


def test_the_error_for_lost_vessels_names_what_else_was_lost(strip):
    frame = strip(cm.published.miller2010("cod", measure="biomass").to_frame())
    with pytest.raises(cm.InputError, match=r"vessels=\(a, b\).*measure=, effort=.*save\(\)"):
        cm.Calibration.from_frame(frame)


@pytest.mark.parametrize("make", [lambda: cm.published.miller2010(), lambda: cm.published.brooks2010("cod")])
def test_keys_that_can_be_recognized_give_the_same_factors(strip, make):
    frame = make().to_frame()
    again = cm.Calibration.from_frame(strip(frame), VESSELS)
    pd.testing.assert_frame_equal(again.factor(frame), frame[["rho", "se"]])


@pytest.mark.parametrize(
    ("keys", "options", "lost"),
    [
        ({"zone": [1, 1, 2, 2], "length": [10, 30, 20, 40]}, {"by": "zone"}, "zone"),  # would be one zigzag curve
        ({"area": [*"abcd"], "size": [10, 20, 30, 40]}, {"length": "size"}, "size"),
    ],
)
def test_a_numeric_key_is_not_dropped_in_silence(strip, keys, options, lost):
    original = cm.Calibration.from_frame(keys | {"rho": [1, 2, 5, 6], "se": 0.1}, VESSELS, **options)
    frame = strip(original.to_frame())
    with pytest.warns(cm.DataWarning, match=f"not to depend on '{lost}'"):
        cm.Calibration.from_frame(frame, VESSELS)
    pd.testing.assert_frame_equal(cm.Calibration.from_frame(frame, VESSELS, **options).to_frame(), original.to_frame())


def test_a_numeric_key_that_tells_rows_apart_is_asked_for(strip):
    original = cm.Calibration.from_frame({"year": [1, 2], "rho": [2, 3], "se": 0.1}, VESSELS, by="year")
    with pytest.raises(cm.InputError, match="more than one factor"):
        cm.Calibration.from_frame(strip(original.to_frame()), VESSELS)
