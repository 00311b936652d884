import csv
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import calibmodels as cm
from calibmodels.common.spreadsheet import csv_text, escape, unescape


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "--1", "'=1"])
def test_a_formula_gets_an_apostrophe(text):
    assert escape(text) == "'" + text


@pytest.mark.parametrize("cell", ["cod", "a=b", "", "-", "-1.5", "-2e-05", "-.5", "'tis", -1.5, None])
def test_numbers_and_ordinary_text_are_left_alone(cell):
    assert escape(cell) == cell == unescape(cell)


def test_any_text_comes_back_from_a_file_as_it_was():
    rng = np.random.default_rng(0)
    rows = [["".join(rng.choice(list("=+-@'\t\r\n\", 1a"), rng.integers(5))) for _ in range(3)] for _ in range(500)]
    read = list(csv.reader(io.StringIO(csv_text(rows), newline="")))
    assert [[unescape(cell) for cell in row] for row in read] == rows
    assert not [cell for row in read for cell in row if cell.startswith(("=", "+", "@", "\t", "\r"))]


def test_names_notes_and_added_tables_stay_text_in_a_summary():
    exog = pd.DataFrame({"=1+1": [1.0, 1.0, 1.0]})
    fit = cm.Binomial([[2, 6], [4, 9], [4, 5]], exog).fit()
    summary = fit.summary()
    summary.add_extra_txt(["@note"])
    summary.add_table_params(sm.OLS([1.0, 2.0, 4.0], exog).fit())
    cells = [cell for row in csv.reader(summary.as_csv().splitlines()) for cell in row]
    assert cells.count("'=1+1") == 2
    assert "'@note" in cells
    assert f"{np.log(10 / 20):.4f}" in cells
