import pickle
import re

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.common import columns

TOWS = 'Spring survey\n\ntow,note,a,b\n1,"torn\nnet",4,2\n\n2,ok,5,1\n3,ok,3.5,2\n4,ok,3,3\n'


def complaint(table):
    with pytest.raises(cm.InputError, match="non-integer") as caught:
        cm.binomial("a | b ~ 1", table)
    return str(caught.value)


@pytest.mark.parametrize(
    "change", [lambda t: t, lambda t: t[t["tow"] > 1], lambda t: t.sort_values("a"), lambda t: t.assign(depth=50)]
)
def test_an_error_gives_the_line_past_titles_blank_lines_and_quoted_breaks(read, change):
    assert "row 2 at line 8 of tows.csv, 3.5" in complaint(change(read(TOWS)))


def test_an_error_gives_the_line_in_a_long_file(read):
    assert "at line 1502 of tows.csv" in complaint(read("a,b\n" + "1,2\n" * 1500 + "1.5,2\n" + "1,2\n" * 1500))


def test_a_value_that_the_user_computed_is_not_blamed_on_the_file(read):
    table = read(TOWS)
    assert "line" not in complaint(table.assign(a=table["a"] / 3))
    table.loc[0, "a"] = 0.5
    assert "line" not in complaint(table)


def test_no_selection_or_renumbering_gives_a_wrong_line(read):
    rng, named = np.random.default_rng(0), 0
    table = read("a,b\n" + "".join(f"{a},{b}\n" for a, b in rng.integers(0, 3, (8, 2))))
    for size in rng.integers(1, 9, 60):
        rows = rng.choice(8, size, replace=bool(size % 2))
        for part in (table.iloc[rows], table.iloc[rows].reset_index(drop=True)):
            for values in (part["a"], columns.as_frame(part)["a"]):
                lines = re.findall(r"line (\d+)", columns.where(values, 0))
                assert lines in ([], [str(rows[0] + 2)])
                named += len(lines)
    assert named > 0


def test_joined_files_of_one_name_give_no_line(read):
    assert "line" not in complaint(pd.concat([read("a,b\n1,2\n"), read(TOWS)], ignore_index=True))


def test_a_table_that_was_read_can_be_saved(read, tmp_path):
    table = read(TOWS)
    assert b"calibmodels" not in pickle.dumps(table)
    table.to_parquet(tmp_path / "tows.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "tows.parquet"), table)
