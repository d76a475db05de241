"""Data as people keep them, and what is refused."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import popsim
from popsim.errors import InputError
from popsim.formats.tables.dates import looks_like_date, read_dates

TABLES = {
    "plain": "t,N\n0,4.5\n2,1250\n3,9\n",
    "gaps": "t,N\n0,4.5\n1,NA\n2,1250\n3,9\n4,\n,\nNA,n/a\n",
    "shuffled": "N,t\n9,3\n4.5,0\n1250,2\n",
    "unused": 'who,t,note,N,cost\nAda,0,,4.5,"1,250"\n,2,"wet, cold",1250,?\nBo,3,<1,9,(3)\n',
    "European": "\ufeffZählung 2020\r\nt;N\r\n0;4,5\r\n2;1250\r\n3;9,0\r\n",
    "R": '"","t","N"\n"1",0,4.5\n"2",1,NA\n"3",2,1250\n"4",3,9\n',
    "spaced words": "t,seen at,N\n0,2020-01-08 9:00,4.5\n2,2020-01-09 12:00,1250\n3,,9\n",
    "tabs": "# a comment\nTime\tn\n0\t4.5\n1\t\n2\t1.25e3\n3\t9\n",
    "totals": "what,t,N\ntotal,0,4.5\ntotal,2,1250\ntotal,3,9\n",
    "notes left off": "t,N,note\n0,4.5\n1,NA,rain\n2,1250,3 dead\n3,9\n",
    "spaces": "t    N\n0  4.5\n1   NA\n2 1250\n3    9\n",
}


def read(likelihood, spec, text, changes=(), **keys):
    Path("data.csv").write_bytes(text.encode())
    problem = likelihood(spec, "data.csv", changes, **keys).problem
    return problem.value_rows.time.tolist(), problem.values.tolist()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", TABLES)
def test_forms_of_table(likelihood, gompertz, form):
    assert read(likelihood, gompertz, TABLES[form]) == ([0, 2, 3], [4.5, 1250, 9])


def test_a_workbook_with_dates(likelihood, gompertz):
    book = openpyxl.Workbook()
    book.active.append(["nothing"])
    sheet = book.create_sheet("census")
    for row in [("Date", "N"), (datetime.date(2020, 3, 13), 9), (datetime.date(2020, 2, 28), 4)]:
        sheet.append(row)
    book.save("data.xlsx")
    problem = likelihood(
        gompertz, {"file": "data.xlsx", "sheet": "Census"}, time="date / 7"
    ).problem
    assert (problem.rows.time.tolist(), problem.values.tolist()) == ([0, 2], [4, 9])


def test_frames_arrays_and_mappings_are_tables_too(likelihood, gompertz):
    days = pd.to_datetime(["2019-12-31", "2020-01-01", "2020-01-03"])
    frames = [
        pd.DataFrame({"N": pd.array([4, None, 1250], "Int64")}, pd.Index(days, name="t")),
        pd.DataFrame({"t": days - days[0], "N": [4, np.nan, 1250.0], "site": ["a", None, "b"]}),
        np.array([(0, 4), (3, 1250)], [("t", int), ("N", float)]),
        {"t": days.to_numpy(), "N": [4, None, 1250]},
    ]
    for frame in frames:
        problem = likelihood(gompertz, frame).problem
        assert (problem.rows.time.tolist(), problem.values.tolist()) == ([0, 3], [4, 1250])


@given(
    st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), max_size=5),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%d.%m.%Y",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y-%m-%dT00:00:00Z",
        ]
    ),
)
def test_dates_in_any_form(dates, form):
    texts = {date.strftime(form): date.toordinal() for date in [*dates, datetime.date(2001, 1, 31)]}
    assert all(map(looks_like_date, texts))
    assert read_dates(texts) == texts


def test_times_from_years_and_dates(likelihood, gompertz):
    text = "Year,first seen,N\n1991,2020-01-08,1\n1995,2020-01-01 12:00,2\n"
    assert read(likelihood, gompertz, text, time="year - 1990")[0] == [1, 5]
    assert read(likelihood, gompertz, text, time="2 * (first_seen - '2019-12-31')")[0] == [3, 16]
    assert read(likelihood, gompertz, text, time=1, rows="'first seen' > '2020-01-05'")[1] == [1]


def test_seasons_are_text(likelihood, gompertz):
    text = "winter,t,N\n2002-03,1,4\n2003-04,1,5\n"
    assert read(likelihood, gompertz, text, series="winter")[1] == [4, 5]
    assert read(likelihood, gompertz, text, rows="winter == '2003-04'")[1] == [5]


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ("plot == 'N'", [1]),
        ("plot == N", [1]),
        ('"wet meadow" == plot or plot == 7', [2, 4]),
        ("plot != Control and t > 0", [2, 4]),
        ("depth > 1", [2]),
    ],
)
def test_rows_are_chosen_by_text_and_numbers(likelihood, gompertz, condition, values):
    text = "plot,t,depth,N\nN,0,1,1\nwet meadow,1,2,2\ncontrol,2,,lost\n7,3,NA,4\n"
    assert read(likelihood, gompertz, text, rows=condition)[1] == values


LINE = {"space": {"extent": [0, 4], "dx": 1, "mask": np.array([1, 1, 0, 1])}}
POISSON = {"fit.observe": {"N": "poisson(N)"}}
REFUSED = [
    ("t,N\n0,1\n1,2.5\n", POISSON, "data.csv:3: N is 2.5, but poisson gives whole numbers"),
    ("t,N\n0,1\n1,-9999\n", POISSON, "data.csv:3: N is -9999, but poisson gives no count below 0"),
    ("t,N\n5,1\n\n2,0\n1,0\n", {}, "data.csv:4: N is 0, but lognormal gives only .* 1 more"),
    ("t,N,n\n0,4,3\n", {"fit.observe": {"N": "binomial(n, b)"}}, "data.csv:2: .* number of trials"),
    ("t,x,N\n0,1,1\n0,2.5,1\n", LINE, "data.csv:3: x = 2.5 is outside the habitat: its cell"),
    ("t,x,N\n0,9,1\n", LINE, "data.csv:2: x = 9 is outside .* x runs from 0 to 4"),
    ("t,N\n0,1\n1,<5\n", {}, "data.csv:3: the column N has <5, which is not a number"),
    ("t,N\n0,1\n,2\n", {}, "data.csv:3: the column t is empty, and fit.time needs it"),
    ("t,N\n0,1\n1.5,2\n", {}, "data.csv:3: the time 1.5 lies between two steps"),
    ("t,N\n-1,1\n", {}, "data.csv:2: the time -1 is before the start"),
    ("t;N\n0;1.250\n", {}, "data.csv:2: 1.250 is ambiguous"),
    ("t,N\n1/2/2020,1\n3/2/2020,1\n", {}, "either the day or the month may come first"),
    ("t,N\n2020-02-01,1\n2020-02-30,1\n", {}, "data.csv:3: .* 2020-02-30, which is not a date"),
    ("t,N\n2020-02-01,1\n", {"fit.rows": "t > 2020-01-01"}, "as a sum. Write '2020-01-01'"),
    ("year,N\n1990,1\n", {}, "fit.time is missing.* `time: year - 1990`"),
    ("s,t,N\na,1,1\na,2,4\nTotal,3,5\n", {}, "data.csv:4: the row Total"),
    ("t,N,M\n0,1,2\n1,3\n", {}, "data.csv:3: this row has 2 columns"),
    ("t,N,note\n0,4,5\n1,7\n2,3,wet\n", {}, "data.csv:3: this row has 2 columns, but line 1"),
    ("t,N\n15-Mar-67,1\n15-Mar-70,1\n", {}, "data.csv:2: .* 15-Mar-67, whose century is unclear"),
    ("t,N\n2002-03,1\n2003-04,1\n", {}, "data.csv:2: .* 2002-03, which is not a number"),
    ("t,M\n0,1\n", {}, "fit.observe.N names no column"),
    ("t,N\n0,NA\n", {}, "fit.observe.N has no value in any row"),
    ("t,N,e\n0,1,\n", {"fit.observe": {"N": "poisson(N * e)"}}, ":2: the column e is empty"),
    ("t,c\n0,1\n", {"fit.observe": {"c": "poisson(c)"}}, "uses the column c in its own"),
    ("t,N\n0,1\n", {"fit.observe": {"N": "2 * poisson(N)"}}, "must be one distribution"),
    ("t,N\n0,1\n", {"fit.observe": {"N": "poisson(gamma(N, 1))"}}, "one distribution inside"),
    ("t,N,s\n0,1,wet\n", {"fit.rows": "s == 'wett'"}, "no row has as its s. Did you mean wet"),
    ("t,N\n0,1\n", {"fit.rows": "t > 9"}, "fit.rows holds for no row"),
    ("t,N,s\n0,1,a\n1,1,\n", {"fit.series": "s"}, "data.csv:3: the column s is empty"),
    ("t,N\n0,1\n0,2\n1,3\n", {"fit.predict": "one_step"}, "data.csv:3: .* time of line 2"),
    ("t,N\n0,1\n", {"fit.predict": "one_step"}, "no row of a run comes after"),
    ("t,N\n0,1\n", {"fit.x": "t"}, "fit.x names an axis that"),
    ("t,N\n0,1\n", {"a": "normal(1, 0.1)"}, "has random draws.* `predict: one_step`"),
    ("t,N\n0,1\n", {"fit.estimate": {"sigm": [0, 1]}}, "Did you mean sigma"),
    ("t,N\n0,1\n", {"fit.estimate": {"a": None}}, "fit.estimate.a needs a range"),
    ("t,N\n0,1\n", {"fit.estimate": {"a": [2, 1]}}, "range must run from low to high"),
    ("t,N\n0,1\n", {"fit.estimate": {"initial.N": [-2, -1]}}, "lies outside what initial.N can be"),
    ("t,N\n0,1\n", {"fit.estimate": {"steps": [1, 9]}}, "a fit cannot change it"),
    ("t,N\n0,1\n", {"fit.estimate": {"a": [0, 1], "params.a": [0, 1]}}, "a second time"),
    ("t,N\n0,1\n", {"a": "t / 9"}, "fit.estimate.a is t / 9, which is not one number"),
    ("t,N\n0,1\n", {"fit.estimate.a.prior": "normal(0, -1)"}, r"cannot be normal\(0, -1\)"),
    ("t,N\n0,1\n", {"fit.estimate.a.prior": "poisson(3)"}, "Choose from normal, lognormal"),
    ("t,N\n0,1\n", {"fit.observe": {}}, "fit.observe is missing"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "changes", "message"), REFUSED, ids=[r[2][:40] for r in REFUSED])
def test_refusals(likelihood, gompertz, text, changes, message):
    with pytest.raises(InputError, match=message):
        read(likelihood, gompertz, text, changes)


def test_the_order_of_the_rows_changes_no_digit(fit, gompertz, counts):
    data = pd.DataFrame(counts(counting=0.1, length=12))
    first, second = (fit(gompertz, rows, estimate={"a": [0, 5]}) for rows in (data, data[::-1]))
    assert first == second


def test_a_range_is_narrowed_to_what_the_model_allows_or_comes_from_the_prior(likelihood, gompertz):
    estimate = {"initial": {"N": [-5, 9]}, "a": {"prior": "normal(1, 2)"}}
    unknowns = likelihood(gompertz, {"t": [1], "N": [1]}, estimate=estimate).problem.unknowns
    assert [key.written for key in unknowns.keys] == ["initial.N", "a"]
    assert unknowns.likely.tolist() == [[0, -11], [9, 13]]


def test_presence_may_be_a_word(likelihood, gompertz):
    data, observe = {"t": [1, 2, 3], "seen": ["no", "yes", "NA"]}, "binomial(1, N / (1 + N))"
    with pytest.raises(InputError, match="""write "seen == 'yes'"""):
        likelihood(gompertz, data, observe={"seen": observe})
    problem = likelihood(gompertz, data, observe={"seen == 'yes'": observe}).problem
    assert problem.values.tolist() == [0, 1]


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e9), st.floats(0, 1), st.floats(0, 1))
def test_the_scale_of_the_search_spans_the_range_and_can_be_undone(low, width, guess, share):
    from popsim.fitting.unknowns import Unknowns

    low, high = np.array([low]), np.array([low + max(width, abs(low) * 1e-6)])
    unknowns = Unknowns(
        [None], low, high, np.array([low, high]), low + guess * (high - low), [None]
    )
    assert (unknowns.values(np.zeros(1)), unknowns.values(unknowns.widths)) == (low, high)
    point = share * unknowns.widths
    assert unknowns.points(unknowns.values(point)) == pytest.approx(point, abs=1e-6)


@pytest.mark.parametrize(
    ("changed", "is_noted"), [("params.R", False), ("r", True), ("seed", True)]
)
def test_a_run_says_which_keys_it_does_not_take_from_the_data(caplog, changed, is_noted):
    model = {"state": "N", "params": {"R": 2, "r": 1}, "next": {"N": "R * N + r"}}
    spec = {"model": model, "initial": {"N": 1}, "steps": 1, "fit": {"set": {"R": "food"}}}
    with caplog.at_level("INFO", "popsim"):
        popsim.load(spec, set={changed: 3})
    assert ("take R from the spec" in caplog.text) == is_noted
