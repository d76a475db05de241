import csv
import io
from pathlib import Path

import pandas
import pytest

import popsim

NAMES = ["007", "=1+1", "São Paulo, 1,500", "", "[a]"]
LIST = 'site,r\n007,2.5\n=1+1,2.625\n"São Paulo, 1,500",3.25\n,3.3\n[a],3.5\n'


def test_labels_reach_every_output_as_they_were_typed(command, rows):
    Path("p.csv").write_text(LIST, "utf-8")
    found = rows("sweep", "logistic.yaml", "--points", "p.csv", "-o", "a.h5")
    assert [row["point"]["labels.site"] for row in found] == NAMES
    assert [row["params"]["r"] for row in found] == [2.5, 2.625, 3.25, 3.3, 3.5]
    printed = csv.DictReader(io.StringIO(command("show", "a.h5", "--format", "csv").stdout))
    assert [row["site"] for row in printed] == ["007", "'=1+1", *NAMES[2:]]
    table = command("show", "a.h5", "--format", "table").stdout
    assert "São Paulo, 1,500" in table
    assert "r 2.625 to 3.25: fixed point -> cycle of period 2\n" in table
    with popsim.open_result("a.h5") as result:
        assert result.regime.site.values.tolist() == NAMES


@pytest.mark.parametrize("copies", [1, 60])
def test_labels_survive_shards_and_repeating(rows, contents, copies):
    Path("p.csv").write_text(LIST + LIST.partition("\n")[2] * (copies - 1), "utf-8")
    words = ["sweep", "logistic.yaml", "--points", "p.csv", "--vary", "steps=3,4"]
    rows(*words, "-o", "whole.h5")
    for shard in (0, 1):
        rows(*words, "--shard", f"{shard}/2", "-o", f"{shard}.h5")
    rows("merge", "0.h5", "1.h5", "-o", "merged.h5")
    Path("p.csv").unlink()
    rows("sweep", "whole.h5", "-o", "again.h5")
    assert contents("merged.h5") == contents("whole.h5") == contents("again.h5")


@pytest.mark.parametrize(
    ("text", "key", "labels"),
    [
        ("r;Standort\n2,5;Nord 1.000\n3;Süd\n", "Standort", ["Nord 1.000", "Süd"]),
        ("plot_id,r\n1.10,2\n1.100,3\n", "plot_id", ["1.10", "1.100"]),
        ("labels.year\tr\n2023\t2\n2024\t3\n", "year", ["2023", "2024"]),
        ("when,r\n2024-05-01 12:00,2\n2024-05-02 12:00,3\n", "when", None),
        ("date,r\n2024-05-01,2\n2024-05-02,3\n", "date", ["2024-05-01", "2024-05-02"]),
        ("r,remark\n2,wet; cold\n3,dry; hot\n", "remark", ["wet; cold", "dry; hot"]),
        ("r,steps,remark\n2,5,\n3,5,\n4,5,hot\n", "remark", ["", "", "hot"]),
        ("Study area,r\nNorth plot,2\nSouth plot,3\n", "Study area", ["North plot", "South plot"]),
        ("group r\nA 2\nR 3\n", "group", ["A", "R"]),
    ],
)
def test_labels_are_found_as_people_write_them(text, key, labels):
    Path("p.csv").write_text(text, "utf-8")
    found = [run.point[f"labels.{key}"] for run in popsim.sweep("logistic.yaml", points="p.csv")]
    assert found == (labels or [line.split(",")[0] for line in text.splitlines()[1:]])


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("sigam", ("0.5", "0.6")),
        ("sigam", ("low", "high")),
        ("growth", ("2", "NA")),
        ("growth", ("1.5/yr", "2 /yr")),
        ("capacity", ("100 ind", "200 ind/km2")),
        ("edge", ("Reflective", "absorbent")),
        ("growth", ("2 * mu", "3 * mu")),
        ("boundary", ("periodic", "reflecting")),
        ("edges", ("periodic", "reflecting")),
        ("space.boundry", ("periodic", "reflecting")),
        ("params.name", ("a", "b")),
        ("model_name", ("ide_allee", "cml_allee")),
        ("modle", ("mine", "yours")),
    ],
)
def test_a_misspelt_key_is_not_taken_for_a_label(refusal, heading, cells):
    text = "r,{}\n2,{}\n3,{}\n".format(heading, *cells)
    assert heading.split(".")[-1] in refusal("check", "wave.yaml", "--points", "-", input=text)


def test_a_usual_heading_that_is_nearly_a_parameter_is_a_slip(refusal):
    words = ["--set", "define.sites=1", "--points", "-"]
    assert "Did you mean sites?" in refusal("check", "wave.yaml", *words, input="site,r\n4,2\n")


def test_a_comment_that_could_be_a_labelled_row_is_pointed_out(command):
    text = "plot,r\n1,2\n#2,2.5\n# all dry\n3,3\n"
    said = command("check", "wave.yaml", "--points", "-", input=text).stderr
    assert "<stdin>:3 starts with #" in said
    assert ":4" not in said


def test_labels_alone_are_no_points(refusal):
    assert "only labels" in refusal("check", "wave.yaml", "--points", "-", input="site\nA\nB\n")


def test_a_label_never_takes_the_name_of_something_else(command):
    names = ["r", "status", "regime", "warning_code", "No."]
    frame = pandas.DataFrame({"r": [2, 3]} | {f"labels.{name}": ["a", None] for name in names})
    swept = popsim.sweep("logistic.yaml", "a.h5", points=frame)
    assert swept.axes["r"].tolist() == [2, 3]
    assert swept.axes["labels_regime"].tolist() == ["a", ""]
    row = next(csv.DictReader(io.StringIO(command("show", "a.h5", "--format", "csv").stdout)))
    assert (row["r"], row["status"], row["regime"]) == ("2.0", "ok", "fixed_point")
    assert row["labels.r"] == row["labels.status"] == row["labels.regime"] == row["No."] == "a"
