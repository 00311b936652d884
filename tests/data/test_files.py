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
        ("a x\nP1 cod\nP2 ling\n", "sep=", {"sep": " "}, ["cod", "ling"]),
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
        ("a,b,c\n,cm,\nP1,2,3\nP2,4,5\n", "Left out 1 line.*line 2, 'cm'", 2),
        ("a,b\n", "tows.csv has only a header", 0),
        ("Spring survey\n\na;b;c\n;;\n", "tows.csv has only a header", 0),
        ("a,b\n1,2\n2,Inf\n3,4\n", r"'b' has 1 infinite value \(first: line 3", 3),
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


@pytest.mark.parametrize(
    ("cells", "codes", "values"),
    [
        ("19.5 -9 -9.0 -9.00 -9e0", [-9], [19.5, np.nan, np.nan, np.nan, np.nan]),
        ("19.5 -9 -9.5", ["-9.0"], [19.5, np.nan, -9.5]),
        ("5,5 -9,9 -9,90 9,9", [-9.9], [5.5, np.nan, np.nan, 9.9]),
        ("5,5 -9,90", ["-9,9"], [5.5, np.nan]),
        ("5,5 -9.9", -9.9, [5.5, np.nan]),
        ("5.5 999.0 lost", [np.int64(999), "lost"], [5.5, np.nan, np.nan]),
        ("cod -9.0 ling", [-9], ["cod", np.nan, "ling"]),
        ("099 99 012", [99], ["099", np.nan, "012"]),
    ],
)
def test_missing_codes_are_compared_as_numbers(read, cells, codes, values):
    found = read("tow;x\n" + "".join(f"P1;{cell}\n" for cell in cells.split()), missing=codes)["x"]
    pd.testing.assert_series_equal(found, pd.Series(values, name="x"))


@pytest.mark.parametrize("sep", [None, " ", r"\s+"])
@pytest.mark.parametrize(
    "content",
    [
        "len fine wide\n20   3   0\n21  14   2\n22 105  40\n",
        "  len  fine wide \r\n   20     3    0\r\n\r\n   21    14    2\r\n   22   105   40",
        "Haddock in the trouser trawl\n\nlen fine wide\n20   3   0\n21  14   2\n22 105  40\n",
        '"len" "fine" "wide"\n20 3 0\n21 14 2\n22 105 40\n',
        "len fine wide\n20   3   0\n21  14   2\n22  105  40\n".replace(" ", "\xa0"),
    ],
)
def test_columns_aligned_by_spaces_are_read(read, content, sep):
    assert read(content, sep=sep).to_dict("list") == {"len": [20, 21, 22], "fine": [3, 14, 105], "wide": [0, 2, 40]}


def test_a_blank_among_aligned_columns_shifts_nothing(read):
    with pytest.raises(cm.InputError, match=r"Line 4 has 2 fields.*Write NA"):
        read("len fine wide\n20   3   0\n21  14   2\n22      40\n23   1   1\n")


@pytest.mark.parametrize(
    ("first", "between", "second"),
    [
        ("Kind,Haul,Minutes,Depth\nHH,1,30,50\nHH,2,30,60\n", "", "Kind,Haul,Length\nHL,1,22\nHL,2,25\n"),
        ("Kind,Haul,Minutes\nHH,1,30\nHH,2,30\n", "", "Kind,Haul,Sex,Length\nHL,1,F,22\nHL,2,M,25\n"),
        ("Haul,Minutes\n1,30\n2,30\n", "\n", "Count,Length\n1,22\n2,25\n"),
        ("Haul Minutes\n1    30\n2    30\n", "\n", "Haul Length\n1    22\n2    25\n"),
    ],
)
def test_a_second_table_is_found_and_either_can_be_chosen(read, first, between, second):
    content, line = first + between + second, 4 + len(between)
    with pytest.raises(cm.InputError, match=f"second table starts on line {line}.*header=1, header={line}"):
        read(content)
    assert read(content, header=1)["Minutes"].tolist() == [30, 30]
    assert read(content, header=line)["Length"].tolist() == [22, 25]


def test_full_width_digits_are_numbers_but_labels_keep_theirs(read):
    table = read("tow,count,area\n第１,１２,０．５\n第２,3,－１.５\n")
    assert table.to_dict("list") == {"tow": ["第１", "第２"], "count": [12, 3], "area": [0.5, -1.5]}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", ["고등어", "갈치", "명태"]),
        ("cp949", ["대구"]),
        ("gbk", ["带鱼", "小黄鱼", "鲐鱼"]),
        ("gbk", ["带鱼"]),
        ("big5", ["白帶魚", "小黃魚", "鯖魚"]),
        ("cp932", ["マサバ", "スケトウダラ", "真鯵"]),
    ],
)
def test_east_asian_code_pages_are_told_apart(read, encoding, names):
    with pytest.warns(cm.DataWarning, match=f"giving '{names[0]}'"):
        table = read(("species,count\n" + "".join(f"{name},1\n" for name in names)).encode(encoding))
    assert table["species"].tolist() == names


def merged(folder, rows, *ranges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(folder / "tows.xlsx")
    return cm.read_table(folder / "tows.xlsx").to_dict("list")


def test_a_cell_merged_down_holds_for_each_of_its_rows_and_a_blank_stays_missing(tmp_path):
    rows = [["station", "count"], ["P1", 5], [None, 6], ["P2", 7], [None, 8], [None, 9]]
    assert merged(tmp_path, rows, "A2:A3", "A4:A5")["station"] == ["P1", "P1", "P2", "P2", np.nan]


def test_a_row_that_is_merged_down_whole_is_one_record(tmp_path):
    rows = [["station", "count"], ["P1", 5], [None, None], ["P2", 7]]
    assert merged(tmp_path, rows, "A2:A3", "B2:B3") == {"station": ["P1", "P2"], "count": [5, 7]}


def test_merged_headings_tell_repeated_names_apart(tmp_path):
    rows = [["station", "new", None, "old", None], [None, "n", "kg", "n", "kg"], ["P1", 1, 2, 3, 4], ["P2", 5, 6, 7, 8]]
    table = merged(tmp_path, rows, "A1:A2", "B1:C1", "D1:E1")
    assert table == {"station": ["P1", "P2"], "new n": [1, 5], "new kg": [2, 6], "old n": [3, 7], "old kg": [4, 8]}


def test_a_value_merged_across_columns_is_doubted(tmp_path):
    with pytest.warns(cm.DataWarning, match="Line 3 has a cell that is merged across columns 2 to 3"):
        merged(tmp_path, [["station", "new", "old"], ["P1", 1, 2], ["P2", 3, None], ["P3", 4, 5]], "B3:C3")


def test_a_table_of_one_row_and_many_columns_is_read(read):
    table = read(",".join(f"c{j}" for j in range(5000)) + "\n" + ",".join(map(str, range(5000))))
    assert table.to_numpy().tolist() == [list(range(5000))]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ("cod_x000D_\n", "cod"),
        ("_x0009_cod_x000d__x000A_", "cod"),
        ("torn_x000D_\nnet", "torn\nnet"),
        ("net_x1200_b", "net_x1200_b"),
    ],
)
def test_a_workbook_gives_escaped_control_characters_as_themselves(tmp_path, stored, expected):
    table = merged(tmp_path, [["species_x000D_\n", "count"], ["cod", 4], [stored, "2_x000D_"]])
    assert table == {"species": ["cod", expected], "count": [4, 2]}
