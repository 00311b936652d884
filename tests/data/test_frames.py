import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import calibmodels as cm
from calibmodels.common import columns

CATCHES = {"a": [4, 6], "b": [2, 3]}
NESTED = [
    pl.DataFrame(CATCHES).with_columns(place=pl.struct("a", "b")),
    pl.DataFrame(CATCHES).with_columns(place=pl.Series([[1, 2], [3, 4]], dtype=pl.Array(pl.Int64, 2))),
    pl.DataFrame(CATCHES | {"place": [[1], None]}),
    pa.table(CATCHES | {"place": [{"lat": 1.0}, {"lat": 2.0}]}),
    pd.DataFrame(CATCHES | {"place": [[1], [2, 3]]}),
]


@pytest.mark.parametrize("table", NESTED)
def test_a_column_of_records_does_no_harm_until_it_is_used(table):
    np.testing.assert_allclose(cm.binomial("a | b ~ 1", table).fit().predict(), 10 / 5)
    with pytest.raises(cm.InputError, match="'place' holds a list or a record"):
        cm.binomial("a | b ~ place", table)


@pytest.mark.parametrize("chunks", [1, 2])
def test_an_ordered_dictionary_keeps_its_order(chunks):
    sizes = pd.Categorical(["large", None, "small", "medium"], ["small", "medium", "large"], ordered=True)
    table = pa.concat_tables([pa.Table.from_pandas(pd.DataFrame({"size": sizes}))] * chunks)
    codes, levels = columns.encode(columns.as_frame(table)["size"])
    assert (codes.tolist(), levels) == ([2, -1, 0, 1] * chunks, ["small", "medium", "large"])


@pytest.mark.parametrize("cells", [[4, np.inf, 6], ["4", "inf", "6"]])
def test_a_single_infinity_is_named(cells):
    with pytest.raises(cm.InputError, match=r"'a' has 1 infinite value \(first: row 1"):
        cm.binomial("a | b ~ 1", {"a": cells, "b": [1, 2, 3]})


@pytest.mark.parametrize(
    ("levels", "kind"),
    [
        (["Cod", "cod "], "case or spaces"),
        (["Sebastes sp.", "sebastes sp"], "a full stop"),
        (["G. morhua", "G morhua"], "a full stop"),
        (["cod", "ｃｏｄ"], "the form of a letter"),
    ],
)
def test_levels_that_look_alike_are_reported_with_how_they_differ(levels, kind):
    (note,) = columns.lookalikes("species", [*levels, "ling"])
    assert f"{kind}: {levels[0]!r}, {levels[1]!r}." in note


def test_a_decimal_point_is_a_real_difference():
    assert columns.lookalikes("mesh", ["1.5", "15", "mesh 2.5", "mesh 25"]) == []
