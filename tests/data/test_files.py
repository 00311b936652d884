import numpy as np
import openpyxl
import pandas as pd
import pytest

import calibmodels as cm

EXPECTED = pd.DataFrame(
    {
        "stratum": ["01190", "01200", "13010"],
        "port": ["Tromsø", "Sète", np.nan],
        "count": [1250, 3, 0],
        "area": [0.25, np.nan, 1234.5],
    }
)
PLAIN = "stratum,port,count,area\n01190,Tromsø,1250,0.25\n01200,Sète,3,\n13010,,0,1234.5\n"
EUROPEAN = "stratum;port;count;area\n01190;Tromsø;1.250;0,25\n01200;Sète;3;-\n13010;NA;0;1.234,5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "tows.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return cm.read_table(tmp_path / "tows.csv", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        EUROPEAN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        "sep=;\n" + EUROPEAN,
        "Spring survey, 2008\n\n" + PLAIN,
        "Spring survey;;;\nVessel:;Nansen;;\n;;;\n" + EUROPEAN + ";;;\n\n",
        PLAIN.replace(",", " ,\u00a0").replace("\n0", "\n\n 0"),
        PLAIN.replace("1250", '"1,250"').replace("3,\n", "3,#N/A\n"),
        EUROPEAN.replace("1.2", "1\u202f2"),
        PLAIN.replace("\n", ",\n").replace("01190", '="01190"'),
    ],
)
def test_files_as_people_save_them_give_one_table(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_a_code_page_is_guessed_aloud_or_named(read):
    with pytest.warns(cm.DataWarning, match="read as cp1252, giving 'Tromsø'.*encoding="):
        pd.testing.assert_frame_equal(read(PLAIN.encode("cp1252")), EXPECTED)
    russian = "port,count\nМурманск,1\nАрхангельск,2\nКалининград,3\n"
    with pytest.warns(cm.DataWarning, match="cp1251"):
        assert read(russian.encode("cp1251"))["port"][0] == "Мурманск"
    assert read("port,count\nŁeba,1\n".encode("cp1250"), encoding="cp1250")["port"][0] == "Łeba"


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("a;x\n1;1.234\n2;2.500\n", r"line 2, '1.234'.*decimal=", {"decimal": ","}, [1234, 2500]),
        ("a\tx\n1\t1,234\n2\t12\n", r"'x'.*decimal=", {"decimal": ","}, [1.234, 12]),
        ("lat;x\n60.5;1,250\n61.25;2,125\n", "'x'.*decimal=", {"decimal": "."}, [1250, 2125]),
        ("a x\n1 2\n3 4\n", "sep=", {"sep": " "}, [2, 4]),
        ("a,x\n1,ZA\n2,NA\n", "missing=", {"missing": []}, ["ZA", "NA"]),
        ("a;x\n1;1.5\n2;2,5\n", "mixes decimal points and commas.*text=", {"text": ["x"]}, ["1.5", "2,5"]),
        ("x,2008\n4,5\n", "header=", {"header": 1}, [4]),
    ],
)
def test_an_ambiguous_file_names_the_keyword_that_settles_it(read, content, message, options, values):
    with pytest.raises(cm.InputError, match=message):
        read(content)
    assert read(content, **options)["x"].tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields"),
        ('a,b\n1,"2\n3,4\n', "unclosed quote"),
        ("a,a\n1,2\n", "repeats 'a'"),
        ("P1,3,4\nP2,5,6\n", "should be the header"),
        (b"\xd0\xcf\x11\xe0rest", "old .xls"),
        (b"PK\x03\x04rest", "not a readable xlsx"),
    ],
)
def test_a_broken_file_is_explained(read, content, message):
    with pytest.raises(cm.InputError, match="tows.csv: .*" + message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "rows"),
    [
        ("a,b\nP1,2\nP2,4\nTotal,6\n", "Left out 1 line.*line 4, 'Total'", 2),
        ("a,b,c\n,cm,-\nP1,2,3\nP2,4,5\n", "Left out 1 line.*line 2, 'cm'", 2),
        ("a,b\nP1,2\na,b\nP2,4\n", "Left out 1 line.*line 3", 2),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "fewer fields.*line 4", 3),
        ("a,b\n1,2\n2,<5\n3,4\n", "'b' is mostly numbers.*line 3, '<5'", 3),
    ],
)
def test_what_is_doubtful_is_said(read, content, message, rows):
    with pytest.warns(cm.DataWarning, match=message):
        assert len(read(content)) == rows


def test_codes_stay_text_and_one_column_needs_no_separator(read):
    assert read("rectangle,id\n37E5,12345678901234567\n38E6,2\n").iloc[0].tolist() == ["37E5", "12345678901234567"]
    assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Spring survey"], [], list(EXPECTED), [1190, "Tromsø ", 1250, 0.25], [1200, "Sète", "3", "n/a"]]:
        book.active.append(row)
    book.active.append([13010, None, 0, 1234.5])
    for line in (4, 5, 6):
        book.active.cell(line, 1).number_format = "00000"
    book.create_sheet("notes").append(["=1+1"])
    book["notes"].append(["data", "simulated"])
    book.save(tmp_path / "tows.xlsx")
    pd.testing.assert_frame_equal(cm.read_table(tmp_path / "tows.xlsx", sheet=0), EXPECTED)
    for sheet, message in ((None, "several sheets.*sheet="), ("Notes", "mean 'notes'"), ("notes", "no saved value")):
        with pytest.raises(cm.InputError, match=message):
            cm.read_table(tmp_path / "tows.xlsx", sheet)


def test_an_unnamed_column_does_not_hide_the_header(read):
    assert list(read("station,a,b,\n1,12,30,ok\n2,3,4,ok\n3,1,0,torn\n")) == ["station", "a", "b", "column 4"]


def test_rows_that_are_merely_empty_are_kept(read):
    assert len(read("species,a,b\ncod,NA,NA\nling,1,2\ntusk,3,4\nsilver hake,,\n")) == 4
