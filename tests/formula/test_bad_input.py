import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import calibmodels as cm

FORMULA = "a | b ~ length + season"
OPTIONS = {"effort": ("ea", "eb"), "sampled": ("sa", "sb"), "groups": "station"}


@pytest.fixture
def frame(tows):
    return tows.assign(ea=2.0, eb=1 + tows["depth"] / 100, sa=0.5, sb=1.0).set_axis(tows.index + 100)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("a", -1, r"'a' has 1 negative count \(first: row 114, -1.0\).*NaN"),
        ("b", np.inf, r"'b' has 1 infinite value \(first: row 114, inf\)"),
        ("a", 3.5, r"'a' has 1 non-integer count \(first: row 114, 3.5\).*sampled="),
        ("a", "n/a", r"'a' has 1 text value \(first: row 114, 'n/a'\)"),
        ("sa", 0, r"'sa' has 1 out-of-range fraction \(first: row 114.*\(0, 1\]"),
        ("sb", 4, r"'sb' has 1 out-of-range fraction.*raising factor"),
        ("ea", 0, r"'ea' has 1 zero or negative effort \(first: row 114"),
        ("length", np.inf, r"'length' has 1 infinite value \(first: row 114"),
    ],
)
def test_a_bad_value_is_named_with_its_row(frame, column, value, message):
    frame[column] = frame[column].astype(object if isinstance(value, str) else float)
    frame.loc[114, column] = value
    with pytest.raises(cm.InputError, match=message):
        cm.betabinomial(FORMULA, frame, **OPTIONS)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a | b ~ lenght", "no column 'lenght'.*Did you mean 'length'"),
        ("a | B ~ 1", "Did you mean 'b'"),
        ("a | b ~ seg(Length, 20)", "Did you mean 'length'"),
        ("a | b ~ sge(length, 20)", "Did you mean 'seg'"),
        ("a ~ length", r"must name two catches as 'a \| b'"),
        ("a + b ~ length", "must name two catches"),
        ("a | b | depth ~ 1", "must name two catches"),
        ("a | a ~ 1", "one column for each vessel"),
        ("a | b", "has no ~"),
        ("a | b ~ (length", "Cannot read the formula"),
        ("a | b ~ I(length^2)", r"Write \*\*"),
        ("a | b ~ length + length^2", r"write I\(length \*\* 2\)"),
        ("a | b ~ length**2", "would be just length"),
        ("a | b ~ np.log(length - 14)", "infinite value"),
        ("a | b ~ np.sqrt(length - 14)", r"40 undefined values \(first: row 100"),
        ("a | b ~ seg(length)", r"Write seg\(x, x1, x2=\)"),
        ("a | b ~ seg(length, 200)", "runs from 10 to 58"),
        ("a | b ~ seg(length, 30, 20)", "must lie above x1"),
        ("a | b ~ seg(season, 20)", "'season' has .* text value"),
        ("a | b ~ seg(length, 20):depth", r"Write C\(depth\)"),
        ("a | b ~ I(2 * seg(length, 20))", "a term of its own"),
        ("a | b ~ C(season, Treatment('winter'))", "Its levels"),
        ("a | b ~ length | station", "in brackets"),
    ],
)
def test_a_bad_formula_says_what_to_write(frame, formula, message):
    with pytest.raises(cm.InputError, match=message):
        cm.binomial(formula, frame)


def test_counts_stored_as_text_are_refused(frame):
    with pytest.raises(cm.InputError, match=r"'a' has .*row 100.*stored as text.*pd.to_numeric"):
        cm.binomial(FORMULA, frame.astype({"a": str}))


def test_a_covariate_stored_as_text_is_doubted(frame):
    with pytest.warns(cm.DataWarning, match="'length' holds numbers stored as text"):
        cm.binomial(FORMULA, frame.astype({"length": str}))


def test_no_usable_rows_says_where_they_went(frame):
    with pytest.raises(cm.InputError, match=r"No usable rows.*520 rows where both counts are 0"):
        cm.binomial(FORMULA, frame.assign(a=0, b=0))
    with pytest.raises(cm.InputError, match="No usable rows"):
        cm.binomial(FORMULA, frame.iloc[:0])


def test_a_level_not_seen_in_fitting_is_refused(frame):
    fit = cm.binomial(FORMULA, frame).fit()
    with pytest.raises(cm.InputError, match=r"'season' has 1 unknown level \(first: row 1, 'Fall'\).*mean 'fall'"):
        fit.predict({"length": [20, 20], "season": ["fall", "Fall"]})


def test_levels_that_differ_in_case_or_spaces_warn(frame):
    frame.loc[100:120, "season"] = " Fall"
    with pytest.warns(cm.DataWarning, match="differ only in case or spaces: ' Fall', 'fall'"):
        cm.binomial(FORMULA, frame)


def test_every_dropped_row_is_reported_and_the_data_are_untouched(frame):
    frame.loc[[100, 101], ["a", "b"]] = 0
    frame.loc[[110, 111, 112], "depth"] = np.nan
    before = frame.copy()
    fit = cm.betabinomial(FORMULA, frame, frame["station"] < 39, dispersion="~ depth", offset=np.ones(520)).fit()
    assert fit.nobs == 520 - 13 - 2 - 3
    assert fit.notes[0] == (
        "Left out: 13 rows outside subset; 2 rows where both counts are 0; 3 rows with a missing value in 'depth'."
    )
    assert "Left out: 13 rows" in str(fit.summary())
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(cm.InputError, match=r"'depth' has 3 missing values \(first: row 110"):
        cm.binomial("a | b ~ depth", frame, missing="raise")


def test_zeros_that_were_left_missing_are_doubted(frame):
    with pytest.warns(cm.DataWarning, match="'a' has .* missing values, and no zeros"):
        cm.binomial(FORMULA, frame.assign(a=frame["a"].where(frame["a"] > 0)))
    with pytest.warns(cm.DataWarning, match="'sa' has .* all where that vessel caught none"):
        cm.binomial(FORMULA, frame.assign(sa=frame["sa"].where(frame["a"] > 0)), **OPTIONS)


def test_later_edits_of_the_data_do_not_reach_the_model(frame):
    fit = cm.binomial(FORMULA, frame).fit()
    before = fit.predict()
    frame.loc[:, "length"] = 0
    pd.testing.assert_series_equal(fit.predict(), before)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"season": "category", "station": "category"}),
        lambda frame: frame.astype(object),
        lambda frame: pl.from_pandas(frame),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("season").cast(pl.Categorical)).lazy(),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("season").cast(pl.Enum(["fall", "spring", "summer"]))),
        lambda frame: pa.Table.from_pandas(frame),
        lambda frame: pa.Table.from_pandas(frame.astype({"season": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: frame.to_dict("list"),
    ],
)
def test_other_kinds_of_frame_give_the_same_fit(frame, convert):
    frame.loc[105, "length"] = np.nan
    frame.loc[107, "season"] = None
    expected = cm.betabinomial(FORMULA, frame, **OPTIONS).fit()
    fit = cm.betabinomial(FORMULA, convert(frame), **OPTIONS).fit()
    pd.testing.assert_series_equal(fit.params, expected.params)
    np.testing.assert_allclose(fit.predict(convert(frame)), expected.predict(frame))
    assert fit.predict(convert(frame)).isna().sum() == 2


def test_misplaced_options_are_explained(frame):
    with pytest.raises(cm.InputError, match=r"belongs to cm\.betabinomial"):
        cm.binomial(FORMULA, frame, dispersion="~ season")
    with pytest.raises(cm.InputError, match="one column per vessel"):
        cm.binomial(FORMULA, frame, effort="ea")
    with pytest.raises(cm.InputError, match="need the pairs"):
        cm.binomial(FORMULA, frame).fit(cov_type="cluster")
    with pytest.raises(cm.InputError, match="index of offset= does not match"):
        cm.binomial(FORMULA, frame, offset=frame["ea"].reset_index(drop=True))
