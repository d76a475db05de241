import pytest

from popsim.errors import InputError
from popsim.formats.rasters.matrices import read_matrix
from popsim.formats.tables.delimited import open_sheet
from popsim.formats.tables.records import read_table

ERRORS = [
    *("#NÚM!", "#¡NUM!", "#¿NOMBRE?", "#DIV/0!", "#ЗНАЧ!", "#Н/Д", "#N/B", "#YOK", "#名前?"),
    *("#NENÍ_K_DISPOZICI", "#Num!", '"#WERT!"', "##", "###", "########"),
]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_row_that_starts_with_a_spreadsheets_error_is_never_dropped(separator):
    for error in ERRORS:
        for place in range(3):
            rows = [["7", "0.5"], ["3", "0.25"]]
            rows.insert(place, [error, "0.75"])
            text = "".join(separator.join(row) + "\n" for row in rows)
            with pytest.raises(InputError, match=f"^f:{place + 1}: .* shaped like a row"):
                read_matrix(open_sheet(text, "f"))
            with pytest.raises(InputError, match=f"^f:{place + 2}: .* shaped like a row"):
                read_table(f"r{separator}mu\n{text}".encode(), "f")


@pytest.mark.parametrize(
    "text",
    [
        "r\n2\n###\n3\n",
        "r\n2\n#NÚM!\n",
        "r;mu\n2;0,5\n###;###\n",
        "r;mu\n2;0,5\n#;1,5\n",
        "r;mu;\n2;0,5;\n#Fehler;1,5;\n",
        "r;mu\n2;0,5\n#VALEUR !;1,5\n",
        "r,mu\n2,0.5\n#NUM!\n",
        "r,mu\n2,0.5\n#غير معرف,1\n",
        "r,edge\n2,periodic\n#NÚM!,reflecting\n",
        "a,b\nperiodic,moore\n#NÚM!,moore\n",
        "plot,r\nA,2\n#7,3\n",
        "r,mu\n\n#NÚM!,1\n",
        "1,,2\n3,4,\n###,,\n",
    ],
)
def test_other_lines_shaped_like_rows_are_refused(text):
    def read(text, name):
        if text[0] == "1":
            return read_matrix(open_sheet(text, name))
        return read_table(text.encode(), name)

    with pytest.raises(InputError, match=r"^f:3: .* shaped like a row"):
        read(text, "f")


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_real_comments_stay_comments(separator):
    comments = [
        *("#", "########", "# 5|6", "#5|6", "#note", "#TODO", "#r|mu", "#K|R", "### Plot 7"),
        *("## results", '# a 5" pot', "#wet year|ask Ana", "#Achtung!", "#----", '"# a, b"'),
    ]
    for comment in comments:
        text = f"{comment}\nr|mu\n{comment}\n7|0.5\n{comment}\n3|0.25\n{comment}\n"
        table = read_table(text.replace("|", separator).encode(), "f")
        assert (table.header, table.rows) == (("r", "mu"), [(7, 0.5), (3, 0.25)]), comment


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("#seed,42\nr,mu\n7,0.5\n", [(7, 0.5)]),
        ("#####\n# Traps\n#####\n7\n#note\n3\n", [(7,), (3,)]),
        ("#####\nr\n7\n", [(7,)]),
        ("#seed 42\n7 0.5\n", [(7, 0.5)]),
    ],
)
def test_a_heading_of_comments_is_passed_over(text, rows):
    assert read_table(text.encode(), "f").rows == rows
