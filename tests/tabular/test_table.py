import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distsamp as ds
from distsamp.tabular import text
from distsamp.tabular.numbers import number
from distsamp.tabular.table import Table

CLEAN = "time,speed,site\n2020-01-01,5.5,a\n2020-01-02,12.25,b\n2020-01-03,-0.5,c\n"
SPEEDS = [5.5, 12.25, -0.5]


def read(folder, content, name="speed", **options):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Table(path, [name]).numbers(name, **options).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("a\n", "Sørø\n").encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   ").replace("time", "# time"),
        CLEAN.replace(",", " ")
        .replace("-01 ", "-01 00:00 ")
        .replace("-02 ", "-02 1:00 ")
        .replace("-03 ", "-03 2:00 "),
        CLEAN.replace("speed", " SPEED "),
        CLEAN.replace("\n", ",\n") + ",,,\n\n",
        CLEAN.replace("site\n", "site\n,m/s,\n,Avg,\n"),
        CLEAN.replace("site\n", "site\n[-],[m/s],1\n"),
        CLEAN.replace("site\n", "site\n,-,\n"),
        CLEAN.replace("site\n", "site\n----------\n"),
        CLEAN.replace("a\n", '"a, ""b""\nc"\n \n# serviced\n'),
        CLEAN.replace("b\n", "b\ntime,speed,site\n"),
        CLEAN.replace("12.25", "1.225D+01").replace("-0.5", "−0.5"),
        "Wind speed at the mast\n\nsep=,\n" + CLEAN,
        "channel,speed\nheight,80\n\n" + CLEAN,
        "speed\n5,5\n12,25\n-0,5\n",
        'speed,x\n"5,5",1\n"12,25",1\n"-0,5",1\n',
    ],
)
def test_other_ways_to_save_a_table_give_the_same_numbers(tmp_path, content):
    assert read(tmp_path, content) == SPEEDS


@pytest.mark.parametrize(
    ("name", "encoding"), [("Höhe", "cp1252"), ("风速", "gbk"), ("ветер", "cp1251")]
)
def test_a_name_in_a_code_page(tmp_path, name, encoding):
    assert read(tmp_path, CLEAN.replace("speed", name).encode(encoding), name) == SPEEDS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("12.25", "12,25"), "line 3, has 4 fields"),
        ("t,speed,note\n1,5,\n2,5,5,\n3,6,\n", "line 3, has 4 fields"),
        (CLEAN.replace(",12.25", ""), "line 3, has 2 fields"),
        (CLEAN.replace("5.5", "about 5"), "line 2: 'about 5' .* is no number"),
        (CLEAN.replace("5.5", "1_0"), "line 2: '1_0'"),
        (CLEAN.replace(",a", ',"a').replace(",c", ',c"'), "line 2, has a stray quotation mark"),
        (CLEAN + "Total,17.25,\n", "line 5, is labelled 'Total'"),
        (CLEAN.replace("site\n", "site\nheight,80,\n"), "line 2, is labelled 'height'"),
        (CLEAN + "speed,gust\n1,2\n", "two headers, on lines 1 and 5"),
        (CLEAN.replace("site", "Speed").replace("speed", "SPEED"), "columns 2 and 3 are both"),
        (CLEAN.replace("speed", "sped"), "no column 'speed' .* did you mean 'sped'"),
        ("t;speed\n1;1,234\n2;5,866\n", "line 2: '1,234' .* decimal mark or a thousands mark"),
        ("t;speed\n1,5;1.234\n2,5;5.866\n", "line 2: '1.234' .* decimal mark or a thousands"),
        ("t;speed\n1;1,5\n2;2.5\n", "line 3: '2.5' .* does not have the decimal mark ','"),
        ("time,speed\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("", "is empty"),
        (b"PK\x03\x04...", "workbook"),
    ],
)
def test_doubt_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(ds.ConfigError, match=message):
        read(tmp_path, content)


def test_the_decimal_mark_comes_from_neighbours_or_from_the_user(tmp_path):
    assert read(tmp_path, "t;speed\n0,5;1,234\n") == [1.234]
    assert read(tmp_path, "t;speed\n1;1,234\n", decimal=",") == [1.234]
    assert read(tmp_path, "t;speed\n1;1,234\n", decimal=".") == [1234]
    assert read(tmp_path, "t;speed\n1;1.234\n2;1.234,5\n3;1\xa0234,5\n") == [1234, 1234.5, 1234.5]


def test_missing_marks(tmp_path):
    content = "speed,t\n#N/A,1\nMM,2\n,3\n nan,4\nERR,5\n1,6\n"
    assert np.isnan(read(tmp_path, content, missing=["err"])).tolist() == [True] * 5 + [False]


@pytest.mark.parametrize("limit", ["LARGEST_TABLE", "MOST_LINES"])
def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(text, limit, 3)
    with pytest.raises(ds.ConfigError, match="over the limit"):
        read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("spelled", "value"),
    [("1.5D+03", 1500), ("-.5d-1", -0.05), ("1.5+103", 1.5e103), ("****", None), ("10²", None)],
)
def test_fortran_numbers(spelled, value):
    assert number(spelled) == value


@given(
    values=st.lists(st.floats(allow_infinity=False), min_size=1, max_size=30),
    style=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Mast at 10 °C", ""], ["# speed, as logged"]]),
)
def test_any_floats_come_back_exactly(tmp_path_factory, values, style, encoding, end, title):
    separator, mark = style
    rows = [f"{i}.5{separator}{value!r}".replace(".", mark) for i, value in enumerate(values)]
    content = end.join([*title, f"t{separator}speed", *rows]).encode(encoding)
    found = read(tmp_path_factory.mktemp("table"), content)
    assert all(
        a == b or (math.isnan(a) and math.isnan(b)) for a, b in zip(found, values, strict=True)
    )


@given(st.text(alphabet='speed0159.,;"# \t\n-e\0', max_size=60))
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, body):
    try:
        found = read(tmp_path_factory.mktemp("table"), f"speed{body}")
    except ds.ConfigError as error:
        assert "table.csv" in str(error)
    else:
        assert 1 <= len(found) <= body.count("\n")


def test_a_space_in_a_name_and_in_a_value_cannot_shift_the_columns(tmp_path):
    content = "stamp   speed   dir   air temp\n" + "2020-01-01 00:00   1.5   181   12.0\n" * 3
    with pytest.raises(ds.ConfigError, match=r"line 2, can be split .* more than one way"):
        read(tmp_path, content, "dir")
