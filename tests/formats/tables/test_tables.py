import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.tables import cells
from popsim.formats.tables.records import read_columns, read_table


def read(text):
    return read_table(text.encode(), "f")


@pytest.mark.parametrize(
    "text",
    [
        "r,mu\n2,0.5\n-3,1.125\n",
        "r, mu\r\n2, .5\r\n−3, 1.125",
        "r;mu;\n2;0,5;\n;;\n\n-3;1,125;;\n",
        "r\tmu\n2\t0,5\t\n-3\t1,125\n",
        "r  mu\n 2 0,5\n-3 1,125\n",
        '"r","mu"\n2,"0,5"\n-3,"1,125"\n',
        "sep=|\nr|mu\n2|0,5\n-3|1,125\n",
        "Points; first try, 2024\n\nr,mu\n2,0.5\n-3,1.125\n",
        "Points;\nr;mu\n2;0,5\n-3;1,125\n",
        "Survey 2024\nr mu\n2 0.5\n-3 1.125\n",
        "# a, b; c\nr,mu\n2,0.5 # low\n# more\n-3,1.125\n",
        "# r mu\n2 0.5\n-3 1.125\n",
        ",r,mu\n0,2,0.5\n1,-3,1.125\n",
        "r,,mu\n2,,0.5\n-3,,1.125\n",
        '"","r","mu"\n"1",2,0.5\n"2",-3,1.125\n',
        '"r" "mu"\n"1" 2 0.5\n"2" -3 1.125\n',
    ],
)
def test_ordinary_tables_give_the_clean_result(text):
    table = read(text)
    assert (table.header, repr(table.rows)) == (("r", "mu"), "[(2, 0.5), (-3, 1.125)]")


@pytest.mark.parametrize(
    ("text", "header", "rows"),
    [
        ("r\n0,5\n1,25\n", ("r",), [(0.5,), (1.25,)]),
        ("My points\nr\n1\n2,5\n", ("r",), [(1,), (2.5,)]),
        ("r,mu\n0,5\n1,25\n", ("r", "mu"), [(0, 5), (1, 25)]),
        ("boundary\nreflecting\nperiodic\n", ("boundary",), [("reflecting",), ("periodic",)]),
        ("mu\nr\n0.3\n", ("mu",), [("r",), (0.3,)]),
        ("mu\n2 * r\n3 * r\n", ("mu",), [("2 * r",), ("3 * r",)]),
        ('b,mu\nvon neumann,"max(1, 2)"\n', ("b", "mu"), [("von neumann", "max(1, 2)")]),
        ("b;r\nperiodic;0,5\n", ("b", "r"), [("periodic", 0.5)]),
        ("K;r\n1.234,5;1,250\n", ("K", "r"), [(1234.5, 1.25)]),
        ("lat\tissue\n45.5\tA;B\n46\tC;D\n", ("lat", "issue"), [(45.5, "A;B"), (46, "C;D")]),
        ("n,at\n1,trap # 3\n2,pond # 2 lost\n", ("n", "at"), [(1, "trap # 3"), (2, "pond")]),
        (
            "Site name,kind\nfen,wet\nmoor,dry\n",
            ("Site name", "kind"),
            [("fen", "wet"), ("moor", "dry")],
        ),
        ("1 2\n3 4\n", None, [(1, 2), (3, 4)]),
    ],
)
def test_single_columns_and_text_cells_are_read_as_meant(text, header, rows):
    table = read(text)
    assert (table.header, table.rows) == (header, rows)


@pytest.mark.parametrize("text", ["#,r,K\n1,1.5,100\n", '"r" "K"\n"North" 1.5 100\n'])
def test_row_labels_without_a_name_are_passed_over(text):
    table = read(text)
    assert (table.header, table.rows) == (("r", "K"), [(1.5, 100)])


@pytest.mark.parametrize("row", ["Err:502,Err:502", "Fehler:522,Fehler:522", "<1,>50"])
def test_a_first_row_of_errors_is_no_second_header(tmp_path, row):
    with pytest.raises(InputError, match=r":2: .* is not a number"):
        kernel(tmp_path, f"distance,density\n{row}\n1,0.3\n3,0.1\n")


def test_rows_know_their_lines():
    assert list(read("sep=;\n# note\nr;mu\n1;2\n\n3;4\n").lines) == [4, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r,mu\n0,5,1,5\n2,5,3,5\n", "f:2: .*decimal commas"),
        ("r,mu\n1,2\n3\n", "f:3: this row has 1 column,"),
        ("r,mu\n,2\n", "f:2: column 1 is empty"),
        ("r,r\n1,2\n", "two columns are named r"),
        ("0,5\n1,5\n", "ambiguous"),
        ("0,5, 1,5\n", "ambiguous"),
        ("K\n1,000\n2,000\n", "f:2: 1,000 is ambiguous"),
        ("K;r\n1.000;0,5\n", "1.000 is ambiguous"),
        ("K;r\n1.000;2\n", "1.000 is ambiguous"),
        ("K\tr\n1,000\t0.5\n", "1,000 is ambiguous"),
        ('r,mu\n1,"2\n', "quoted cell"),
        ("r,mu\n1,(0.3)\n", "negative number"),
        ("r,mu\n", "no values"),
        ("\n", "no values"),
    ],
)
def test_doubtful_tables_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_row_limit_is_exact(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    assert len(read("r\n1\n2\n3\n").rows) == 3
    with pytest.raises(InputError, match="limit of 3 rows"):
        read("r\n1\n2\n3\n4\n")


def kernel(tmp_path, text):
    (tmp_path / "k.csv").write_text(text, encoding="utf-8")
    return read_columns(tmp_path / "k.csv", 2, ("distance", "density")).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0,5\n1,2\n",
        "Seed traps\n0,5\n1,2\n",
        "x;f\nm;seeds\n0;5\n1;2\n",
        "Density,trap,Distance (m)\n5,a,0\n2,b,1\n",
    ],
)
def test_a_measured_kernel_is_distance_then_density(tmp_path, text):
    assert kernel(tmp_path, text) == [[0, 5], [1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5,1\n1,2,1\n", "needs 2 columns"),
        ("0;5\n1;NA\n", ":2: NA is not a number"),
        ("O;5\n1;2\n", ":1: O is not a number"),
        ("seeds,distance\n5,0\n", "order"),
    ],
)
def test_a_faulty_kernel_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        kernel(tmp_path, text)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_numbers_read_back_exactly_in_any_dialect(rows, dialect):
    separator, mark = dialect
    lines = [["a", "b"], *([f"{value:.17e}".replace(".", mark) for value in row] for row in rows)]
    assert read("\n".join(map(separator.join, lines))).rows == rows


def test_a_long_table_is_read_as_a_short_one_is(monkeypatch):
    text = "a;b\n7;1,250\n-0,12345;2\n"
    assert read(text).rows == [(7, 1.25), (-0.12345, 2)]
    monkeypatch.setattr(cells, "_MOST_REMEMBERED", 1)
    assert read(text).rows == [(7, 1.25), (-0.12345, 2)]
