import warnings

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.data.reading import reader as files
from calibmodels.data.reading.bulk import read_regular
from calibmodels.data.reading.cells import Missing

ROWS = 2100
AREAS = np.random.default_rng(0).lognormal(0, 5, ROWS).tolist()


def simulated(sep=",", mark=".", middle=None):
    rows = [["0" + str(i % 7), '"cod, Atlantic"', str(i), repr(a).replace(".", mark)] for i, a in enumerate(AREAS)]
    lines = list(map(sep.join, [["stratum", "species", "count", "area"], *rows]))
    if middle is not None:
        lines[ROWS // 2] = middle.replace("|", sep)
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(("sep", "mark", "end"), [(",", ".", "\n"), (";", ",", "\r\n"), ("\t", ".", "\n")])
def test_a_regular_file_takes_the_short_cut_and_keeps_every_digit(sep, mark, end):
    table = read_regular(simulated(sep, mark).replace("\n", end), None, None, [], Missing(None))
    assert table.to_dict("list") == {
        "stratum": [f"0{i % 7}" for i in range(ROWS)],
        "species": ["cod, Atlantic"] * ROWS,
        "count": list(range(ROWS)),
        "area": AREAS,
    }


def outcome(read, content, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(content, **options), [str(warning.message) for warning in caught]
        except cm.InputError as error:
            return pd.DataFrame(), [str(error)]


CELLS = ["", "NA", "nan", "NAN", "-", "-9", "012", " 012", '"012"', "37E5", "1234567890123456", "inf", "1e999", "1.234"]
CELLS += ['"1,5"', "1 234", "１２", "True", "<5", "+5", "5 ", "0x1F", "1_0", "1e", "1d3"]
LINES = [f"01|ling|{cell}|2" for cell in CELLS] + [f"01|ling|2|{cell}" for cell in CELLS]
LINES += ["", "|||", "# note|||", "01|ling|2", "01|ling|2|3|4", '01|"a\nb"|2|3', '01|5" mesh|2|3', "| ling |2|3"]
LINES += ["stratum|species|count|area", "stratum|sex||", "NA|NA|2|3"]


@pytest.mark.parametrize(
    ("sep", "mark", "options"), [(",", ".", {}), (";", ",", {"missing": [-9], "text": "species"})], ids=["us", "eu"]
)
@pytest.mark.parametrize("middle", LINES)
def test_one_odd_line_deep_in_a_long_file_is_read_as_without_the_short_cut(
    read, monkeypatch, sep, mark, options, middle
):
    content = simulated(sep, mark, middle)
    table, messages = outcome(read, content, options)
    monkeypatch.setattr(files, "read_regular", lambda *_: None)
    expected, said = outcome(read, content, options)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert messages == said
