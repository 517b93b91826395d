"""Tables as people save them: the right counts, or a refusal that says what to do."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lvsim import InputError
from lvsim.io.table import grid
from lvsim.io.table.columns import Wanted
from lvsim.io.table.counts import Dialect, read_counts

TIMES, PREY, PREDATORS = [0, 1, 2, 4], [1200, 47.5, 70, 8], [4, 6.25, 9, 35]
ROWS = ["1990,1200,4", "1991,47.5,6.25", "1992,70,9", "1994,8,35"]
BODY = "\n".join(ROWS)
CLEAN = f"year,hare,lynx\n{BODY}\n"


def read(content, time=None, columns=None, species=("prey", "predator"), **dialect):
    if isinstance(content, str | bytes):
        Path("counts.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        content = Path("counts.csv")
    return read_counts(content, Wanted(species, time, columns or {}), Dialect(**dialect))


def values(counts):
    return [(s.times.tolist(), s.counts.tolist()) for s in counts.tracks()]


def dated(*dates):
    rows = (f'"{date}",{row[5:]}' for date, row in zip(dates, ROWS, strict=True))
    return "\n".join(["date,hare,lynx", *rows])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("counts.xlsx")
    return Path("counts.xlsx")


SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": f"Année,Lièvres,Lynx\n{BODY}".encode("cp1252"),
    "german": "Jahr;Hasen;Luchse\n"
    + BODY.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "french": "an;proies;loups\n"
    + BODY.replace(",", ";").replace(".", ",").replace("1200", "1 200"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "spaces and commas": "year hare lynx\n" + BODY.replace(",", "   ").replace(".", ","),
    "spaces and units": "Time (yr)  Moose (n)  Wolves (n)\n" + BODY.replace(",", "  "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "titles": f"Hare and lynx, by year\nExported,2024-01-31\n\n{CLEAN}",
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "header in a comment": f'# From a "book\n# year,hare,lynx\n# checked twice\n{BODY}',
    "comments inside": CLEAN.replace("1992,70,9", "# 1993,5,5\n1992,70,9 # snow"),
    "two header rows": f"Year,Population,\n,Hare,Lynx\n{BODY}",
    "names with spaces": "Year Snowshoe hare Canada lynx\n" + BODY.replace(",", " "),
    "figures above": f"lat,54.2,54.3\nlon,80,81\narea,1,2\n{CLEAN}",
    "one column": "\n".join(f'"{line}"' for line in CLEAN.split()),
    "year and month": "year,month,hare,lynx\n" + "\n".join(r.replace(",", ",6,", 1) for r in ROWS),
    "units row": f"year,hare,lynx\nAD,pelts,pelts\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "footer": f"{CLEAN}Total,1325.5,54.25\nSource: a survey, 1995",
    "unsorted": "\n".join(["year,hare,lynx", *ROWS[::-1]]),
    "order and case": "LYNX,Site,YEAR,hare_se,HareCount\n"
    + "\n".join(f"{b},north,{t},1,{a}" for t, a, b in zip(TIMES, PREY, PREDATORS, strict=True)),
    "R": '"year" "hare" "lynx"\n'
    + "\n".join(f'"{k}" {row.replace(",", " ")}' for k, row in enumerate(ROWS, 1)),
    "names in text columns": "day,Prey,n_prey,Predator,n_predator\n"
    + "\n".join("{},a b,{},c d,{}".format(*row.split(",")) for row in ROWS),
    "yearly dates": dated("1990-03-01", "1991-03-01", "1992-03-01", "1994-03-01"),
    "winters": dated("1990/91", "1991/92", "1992/93", "1994/95"),
    "day first": dated("30.01.2024", "31.01.2024", "01.02.2024", "03.02.2024"),
    "month first": dated("2/28/24", "2/29/24", "3/1/24", "3/3/24"),
    "spelt dates": dated("30 Dec 2023", "Dec 31, 2023", "1-Jan-2024", "3 January 2024"),
    "compact dates": dated("20231230", "20231231", "20240101", "20240103"),
}


@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(form):
    for series, counts in zip(read(SAME[form]).tracks(), (PREY, PREDATORS), strict=True):
        assert series.times == pytest.approx(TIMES, abs=1e-9)
        assert series.counts.tolist() == counts


def test_gaps_are_counted_and_each_species_may_have_its_own_times():
    counts = read("t,algae,t,rotifers\n0,1,0.5,NA\n1,,1.5,6\n2,3,2.5,7\n3,0,3.5,8\n4,5,,\n")
    assert values(counts) == [([0, 2, 3, 4], [1, 3, 0, 5]), ([1.5, 2.5, 3.5], [6, 7, 8])]
    assert [each.gaps for each in counts.tracks()] == [1, 1]
    assert counts.notes[0].startswith(
        "prey is column 2 ('algae'), predator is column 4 ('rotifers')"
    )


def test_dates_keep_their_true_spacing():
    hours = "Date,Time,prey,predator\n1.1.2024,6:00,1,2\n2.1.2024,18:00,2,3\n13.1.2024,6:00,3,4"
    assert read(hours).lead.tracks["prey"].times.tolist() == [0, 1.5, 12]
    weeks = read(dated("2023-01-01", "2023-01-29", "2023-02-26", "2023-03-26"))
    assert weeks.lead.tracks["prey"].times * 365.2425 == pytest.approx([0, 28, 56, 84])


WHOLE_OR_NOT = "t;hare;lynx\n0;1.200;4\n1;950;5\n2;2.300;6\n"
AMBIGUOUS = {
    "no header": (
        BODY,
        "--time 1 --column prey=COLUMN",
        {"time": 1, "columns": {"prey": 2, "predator": 3}},
        1200,
    ),
    "strange names": (
        f"year,a,b\n{BODY}",
        "--column prey=COLUMN",
        {"columns": {"prey": "B", "predator": "a"}},
        4,
    ),
    "two prey": (
        "t,moose,wolves,hare\n" + BODY.replace("\n", ",1\n") + ",1",
        "each be prey",
        {"columns": {"prey": "hare"}},
        1,
    ),
    "two times": (
        "year,hare,lynx,day\n" + BODY.replace("\n", ",1\n") + ",1",
        "--time year",
        {"time": "year"},
        1200,
    ),
    "no time": (f"n,hare,lynx\n{BODY}", "--time n", {"time": "n"}, 1200),
    "thousands": (WHOLE_OR_NOT, "row 2, column 2.*--decimal", {"decimal": "comma"}, 1200),
    "decimals": (WHOLE_OR_NOT.replace(";", "\t"), "--decimal", {"decimal": "point"}, 1.2),
    "dates": (
        dated("1/4/2024", "2/3/2024", "3/2/2024", "4/1/2024"),
        "row 2.*--dates",
        {"dates": "dmy"},
        8,
    ),
    "code page": (
        f"year,заяц,lynx\n{BODY}".encode("cp1251"),
        "--column",
        {"encoding": "cp1251", "columns": {"prey": "заяц"}},
        1200,
    ),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(form):
    content, message, options, first = AMBIGUOUS[form]
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options).lead.tracks["prey"].counts[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("47.5", "many"), r"row 3, column 2 \('hare'\): 'many' is not a number"),
        (CLEAN.replace("47.5", "n/s") + "1999,c. 6,3\n", "The column also holds .c. 6."),
        (CLEAN.replace("1200,4", "x,y"), r"row 2, column 2 \('hare'\): 'x'"),
        (CLEAN.replace("1994", "l994"), r"row 5, column 1 \('year'\)"),
        (CLEAN.replace("8,35", "8,inf"), r"row 5, column 3"),
        ("# a\n\n" + CLEAN.replace(",9", ",-9"), r"row 6, column 3 \('lynx'\): -9 is negative"),
        (CLEAN.replace("1994", "1991"), r"row 5, column 1.*1991 is also in row 3"),
        (CLEAN.replace("1992", ""), r"row 4, column 1.*no time"),
        ("year,hare,lynx\n1,2,3\n2,3,4", r"too few rows: column 2 \('hare'\).*rows 2 and 3"),
        (CLEAN.replace("47.5", "47,5"), "row 3, column 4.*split at its comma"),
        (CLEAN.replace(",70", "").replace(",", " "), "row 4 has 2 cells"),
        (CLEAN.replace(",", ";").replace("70", "7,5"), "row 4, column 2.*one mark"),
        (CLEAN.replace("70", '"70'), "row 4: a quote"),
        (dated("2024-02-27", "2024-02-28", "2024-02-30", "2024-03-01"), "row 4.*not a date"),
        (dated("1/1/60", "1/1/65", "1/1/70", "1/1/75"), "century"),
        ("t,hare,lynx,note\n0,950,6,\n1,1,200,4,\n2,900,9,ok\n", "row 3 has more cells"),
        (f"Hare, year, lynx\n{BODY}".replace("1994", "1993"), "counts up like years"),
        ("", "no rows of numbers"),
        (b"\x89PNG\0\0\1\2abcdefgh", "not a table"),
        (b"PK\x03\x04 and no more", "not a workbook"),
    ],
)
def test_a_fault_is_named_by_row_and_column(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_past_the_limits_is_refused():
    with Path("large.csv").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100,000,000 bytes"):
        read(Path("large.csv"))
    with pytest.raises(InputError, match="limits are 2,000,000 rows"):
        read("\n" * (grid.MAX_ROWS + 1))


def test_a_workbook_keeps_its_numbers_and_dates():
    days = [datetime.datetime(2024, 1, 1 + t) for t in TIMES]
    rows = [["Survey"], [], [None, "Date", "Moose", "Wolves"]]
    rows += [[None, *row] for row in zip(days, [1.234, 5, 6.125, 7], PREDATORS, strict=True)]
    expected = [(TIMES, [1.234, 5, 6.125, 7]), (TIMES, PREDATORS)]
    assert values(read(workbook(about=[["words"]], north=rows))) == expected
    with pytest.raises(InputError, match="--sheet 'north'"):
        read(workbook(north=rows, south=rows))
    assert values(read(Path("counts.xlsx"), sheet="South")) == expected


def test_entities_in_a_workbook_are_not_expanded():
    plain = zipfile.ZipFile(workbook(one=[["t", "hare", "lynx"], *[[t, 1, 2] for t in TIMES]]))
    with zipfile.ZipFile("entity.xlsx", "w") as changed:
        for name in plain.namelist():
            head = b'<!DOCTYPE x [<!ENTITY e "1">]>' * name.endswith("sheet1.xml")
            changed.writestr(name, head + plain.read(name))
    with pytest.raises(InputError, match="never expands"):
        read(Path("entity.xlsx"))


def test_a_frame_may_keep_its_times_in_the_index():
    frame = pd.DataFrame({"Lynx": PREDATORS, "Hare": PREY}, pd.Index(TIMES, name="year"))
    assert values(read(frame)) == values(read(CLEAN))
    frame.index = pd.Timestamp("2024-01-01") + pd.to_timedelta(TIMES, "D")
    assert values(read(frame)) == values(read(CLEAN))
    with pytest.raises(InputError, match="row 2, column 3"):
        read(frame.replace(47.5, -1.0))


counts = st.one_of(
    st.none(), st.integers(0, 3_000_000), st.floats(0, 5000).map(lambda x: round(x, 2))
)


@settings(max_examples=80)
@given(
    rows=st.lists(st.tuples(counts, counts), min_size=3, max_size=9),
    separator=st.sampled_from([",", ";", "\t", " ", "|"]),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    order=st.permutations(range(4)),
    above=st.sampled_from(["", "Counts, 1990 to 1999\n", "# a note\n\n", "#"]),
    gap=st.sampled_from(["", "NA", "n/a", "-"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_dialect_is_read_right_or_asks_for_its_decimal_mark(
    rows, separator, marks, order, above, gap, encoding
):
    def cell(value):
        text = gap if value is None else f"{value:,}".translate({46: marks[0], 44: marks[1:]})
        return f'"{text}"' if separator in text or (separator == " " and not text) else text

    rows = [*rows, (1, 2), (3, 4), (5, 6)]
    table = [["Year", "Moose", "Wolves", "Région"]]
    table += [[str(1990 + t), cell(a), cell(b), "nord"] for t, (a, b) in enumerate(rows)]
    text = above + "\n".join(separator.join(row[k] for k in order) for row in table)
    try:
        found = read(text.encode(encoding))
        if any("--decimal" in note for note in found.notes):
            raise InputError("--decimal")
    except InputError as error:
        assert "--decimal" in str(error)  # noqa: PT017
        found = read(text.encode(encoding), decimal=marks[0])
    for k, series in enumerate(found.tracks()):
        kept = [(1990 + t, row[k]) for t, row in enumerate(rows) if row[k] is not None]
        assert list(zip(series.times + found.first, series.counts, strict=True)) == kept


@settings(max_examples=120)
@given(
    form=st.sampled_from([text for text in SAME.values() if isinstance(text, str)]),
    edits=st.lists(
        st.tuples(
            st.integers(0, 140), st.integers(0, 9), st.text(',;"\t\n #-.e/019²é', max_size=3)
        ),
        max_size=4,
    ),
)
def test_a_damaged_file_gives_usable_counts_or_a_refusal(form, edits):
    for at, length, text in edits:
        form = form[:at] + text + form[at + length :]
    try:
        found = read(form)
    except InputError as error:
        assert str(error).startswith("counts.csv")  # noqa: PT017
        return
    for series in found.tracks():
        assert (np.diff(series.times) > 0).all()
        assert (series.counts >= 0).all()
        assert np.isfinite([series.times, series.counts]).all()
