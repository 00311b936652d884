"""A saved file opens as it was saved, or says that it cannot."""

import io
import pickle
import struct
import sys
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import restore

from support import simulated_tows


def saved(fit):
    fit.save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture(scope="module")
def small_fit():
    return cm.Binomial([[6, 2], [9, 4], [5, 4]]).fit()


def test_a_change_to_any_byte_of_a_file_is_called_damage(small_fit):
    content, rng = saved(small_fit), np.random.default_rng(0)
    for position in range(len(content)):
        changed = bytearray(content)
        changed[position] ^= int(rng.integers(1, 256))
        with pytest.raises(cm.InputError, match="is damaged"):
            cm.load(io.BytesIO(changed))


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_a_changed_estimate_in_a_plain_pickle_is_called_damage(small_fit, protocol):
    for holder in (small_fit, cm.fit_all({"one": small_fit.model})):
        content = bytearray(pickle.dumps(holder, protocol))
        content[content.index(struct.pack(">d", small_fit.params.iloc[0])) + 1] ^= 0x10
        with pytest.raises(cm.InputError, match="checksum"):
            pickle.loads(content)


def test_a_saved_file_is_still_a_pickle(small_fit):
    assert pickle.loads(saved(small_fit)).params.equals(small_fit.params)


@pytest.mark.parametrize(
    ("model", "effect", "options"),
    [
        (cm.binomial, "", {}),
        (cm.ratio, "", {}),
        (cm.binomial, "+ (1 | station)", {"reml": True}),
        (cm.binomial, "+ (1 | station)", {"integration": "pql"}),
    ],
)
def test_a_function_that_has_changed_since_saving_is_noticed(model, effect, options, monkeypatch):
    module = ModuleType("sizes")
    module.size = np.log
    monkeypatch.setitem(sys.modules, "sizes", module)
    formula = f"a | b ~ sizes.size(length) {effect}"
    content = saved(model(formula, simulated_tows(sd=0.4), groups="station", eval_env={"sizes": module}).fit(**options))
    assert not [note for note in cm.load(io.BytesIO(content)).notes if "no longer" in note]
    module.size = np.log10
    with pytest.warns(cm.FitWarning, match="no longer give the log-likelihood"):
        assert "not to be trusted" in " ".join(cm.load(io.BytesIO(content)).notes)


@pytest.mark.parametrize("options", [{}, {"reml": True}, {"integration": "quadrature"}])
def test_a_loaded_fit_is_compared_with_its_stored_likelihood(options):
    state = cm.binomial("a | b ~ length + (1 | station)", simulated_tows(sd=0.4)).fit(**options).__getstate__()
    state["columns"]["a"]["items"][3] += 5
    with pytest.warns(cm.FitWarning, match="no longer give the log-likelihood"):
        restore(state)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_dates_and_spans_keep_their_unit(unit):
    dates = pd.Series(pd.date_range("2020-01-01", periods=20, freq="3D").as_unit(unit))
    spans = dates - dates[0]
    for values in (dates, dates.dt.tz_localize("Europe/Oslo"), dates.mask(dates.index == 2), spans):
        pd.testing.assert_series_equal(decode(encode(values)), values)
        assert decode(encode(values[1])).unit == unit
    tows = pd.DataFrame({"a": np.arange(12, 32), "b": np.arange(28, 8, -1), "date": dates})
    fit = cm.binomial("a | b ~ center(pd.to_numeric(date) / 8.64e10)", tows).fit()
    np.testing.assert_allclose(cm.load(io.BytesIO(saved(fit))).predict(), fit.predict(), rtol=1e-10)
