"""Tables as people keep them, and the usual mistakes, each with its place."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import popsim
from popsim.errors import InputError
from popsim.spec.vary import find_key, vary

MATRIX = [[0, 0.5, 2], [0.25, 0, 0], [0, 0.75, 0.125]]


@pytest.fixture
def with_table(experiment, plant, tmp_path):
    def read(text, given="{file: t.csv}"):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return experiment(f"{plant[0]}params: {{T: {given}}}", tmp_path)

    return read


def matrix_of(experiment):
    return experiment.quantities.values["T"][..., 0, 0].T


@pytest.mark.parametrize(
    "text",
    [
        "0,0.5,2\n0.25,0,0\n0,0.75,0.125",
        "seed,rosette,adult\n0,0.5,2\n0.25,0,0\n0,0.75,0.125",
        "seed,0,0.5,2\nrosette,0.25,0,0\nadult,0,0.75,0.125",
        '"","seed","rosette","adult"\n"seed",0,0.5,2\n"rosette",0.25,0,0\n"adult",0,0.75,0.125',
        '"seed" "rosette" "adult"\n"seed" 0 0.5 2\n"rosette" 0.25 0 0\n"adult" 0 0.75 0.125',
        '"","V1","V2","V3"\n"1",0,0.5,2\n"2",0.25,0,0\n"3",0,0.75,0.125',
        ",0,1,2\n0,0,0.5,2\n1,0.25,0,0\n2,0,0.75,0.125",
        "\ufeffOur matrix;;;\nto;Seed;Rosette;Adult\r\n"
        "Seed;0;0,5;2\r\nRosette;0,25;0;0\r\nAdult;0;0,75;0,125",
        "from,to,rate\nadult,seed,2\nrosette,seed,0.5\nseed,rosette,0.25\n1,2,0.75\nadult,adult,0.125",
        "From stage,to_stage,p\n2,0,2\n1,0,0.5\n0,1,0.25\n1,2,0.75\n2,2,0.125",
        "Matrix,,\n0,0.5,2\n0.25,0,0\n0,0.75,0.125",
        "To\tnote\tFrom\tp\nseed\tx\tadult\t2\nseed\t\trosette\t.5\nrosette\ty\tseed\t.25\n"
        "adult\t\trosette\t.75\nadult\t\tadult\t0.125",
    ],
)
def test_a_matrix_is_read_in_each_usual_form(with_table, text):
    experiment = with_table(text)
    assert_array_equal(matrix_of(experiment), MATRIX)
    assert experiment.notices == ()


@pytest.mark.parametrize(
    "text",
    [
        ",adult,seed,rosette\nrosette,0,0.25,0\nseed,2,0,0.5\nadult,0.125,0,0.75",
        "adult,seed,rosette\n0.125,0,0.75\n2,0,0.5\n0,0.25,0",
    ],
)
def test_labels_in_another_order_are_followed_and_mentioned(with_table, text):
    experiment = with_table(text)
    assert_array_equal(matrix_of(experiment), MATRIX)
    assert {notice.code for notice in experiment.notices} == {"labels_reordered"}
    assert experiment.notices[0].message.startswith("params.T: the rows of")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,0.5\n0.5,0", "has 2 row.s. of numbers, but stage has 3 classes"),
        ("1,2,3,4\n" * 4, "has 4 row"),
        (
            "seed,rosete,adult\n" + "0,0,0\n" * 3,
            "names rosete, which is no class of stage. Did you",
        ),
        ("seed,seed,adult\n" + "0,0,0\n" * 3, "two rows for seed"),
        ("from,seed,rosette,adult\nseed,0,0,0\nrosette,0,0,0\nadult,0,0,0", "Transpose"),
        ("0,0,0\n0,NA,0\n0,0,0", "t.csv:2: an entry is missing"),
        (
            "from,to,rate\nseed,adult,1\nseed,adult,2",
            "t.csv:3: this row repeats the link of line 2",
        ),
        ("from,to,rate\nseed,3,1", "t.csv:2: this row names 3, which is no class"),
        ("from,to,rate\nseed,adult,1\nadult,seed,many", "t.csv:3: the column rate has many"),
        ("a,b,c\nfrom,to,rate\nseed,adult,1", "has from and to, but not in its header"),
        ("from,to,wet,dry\nseed,adult,1,2", "Choose one with `column`: wet, dry"),
    ],
)
def test_a_table_that_does_not_fit_is_refused_at_its_key(with_table, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        with_table(text)
    assert (refusal.value.at, refusal.value.where) == (("params", "T"), "spec.yaml:13")


@pytest.mark.parametrize("names", [[1, 2, 3], [2, 1, 0], [0.5, 1, 1.5], ["St. Ives", "a.", "a.b"]])
@pytest.mark.parametrize("given", [MATRIX, {"file": "t.csv"}])
def test_a_key_means_the_class_of_that_name_whatever_it_looks_like(tmp_path, names, given):
    np.savetxt(tmp_path / "t.csv", MATRIX, delimiter=",")
    spec = {
        "model": {
            "classes": {"age": names},
            "state": {"N": {"over": "age"}},
            "params": {"T": {"over": ["age", "age"], "default": given}},
            "next": {"N": "T @ N"},
        },
        "initial": {"N": [1, 2, 3]},
        "steps": 1,
        "metrics": {"sensitivity": {"of": "final_total_N"}},
    }
    (path := tmp_path / "a.json").write_text(json.dumps(spec))
    changes = {f"params.T.{names[1]}.{names[0]}": 9, f"initial.N.{names[1]}": 5}
    changed, expected = popsim.load(path, changes), np.array(MATRIX)
    expected[1, 0] = 9
    assert_array_equal(matrix_of(changed), expected)
    slopes = popsim.run(path, set=changes).metrics["sensitivity"]
    assert len(slopes) == 5
    for slope in slopes:
        assert slope["sensitivity"] == pytest.approx([1, 5, 3][slope["index"][1]])


@pytest.mark.parametrize(
    "given", ["{file: t.csv, column: dry}", "[[0, 0, 0], [0, 0, 0], [2, 0, 0]]"]
)
@pytest.mark.parametrize("key", ["params.T.2.1", "T.adult.rosette"])
def test_an_entry_is_a_key_like_any_other(with_table, given, key):
    experiment = with_table("from,to,wet,dry\nseed,adult,1,2", given)
    changed = vary(experiment, {find_key(experiment, key): 0.5})
    assert_array_equal(matrix_of(changed), [[0, 0, 0], [0, 0, 0], [2, 0.5, 0]])


PATCHES = """
model:
  classes: {patch: {file: patches.csv}}
  state: {N: {over: patch}}
  params: {K: {over: patch, default: {file: capacity.csv}}}
  next: {N: "K * patch.Area_ha"}
initial: {N: {7: 1}}
steps: 1
"""


def test_a_heading_may_have_any_case_but_a_total_is_no_patch(experiment, tmp_path):
    spec = """
    model:
      classes: {patch: {file: p.csv}}
      state: {N: {over: patch}}
      params: {K: {over: patch, default: 2 * patch.area_ha}}
      next: {N: K * N / (1 + N)}
    initial: {N: 1}
    """
    (tmp_path / "p.csv").write_text("Name,AREA (ha)\nfen,1\nbog,3\n")
    assert_array_equal(experiment(spec, tmp_path).quantities.values["K"].ravel(), [2, 6])
    (tmp_path / "p.csv").write_text("Name,AREA (ha)\nfen,1\nbog,3\nTotal,4\n")
    with pytest.raises(InputError, match=r"p\.csv:4: the row Total would become a class"):
        experiment(spec, tmp_path)


def test_patches_bring_their_names_and_columns(record, tmp_path):
    table = "id,cover,Area (ha),depth\n12,heath,2,NA\n7,heath,3,1\n30,bog,4,2"
    (tmp_path / "patches.csv").write_text(table)
    (tmp_path / "capacity.csv").write_text('"","K"\n"30",100\n"12",1\n"7",10')
    result = record(PATCHES)
    assert result.patch.values.tolist() == [12, 7, 30]
    assert result.N.values.tolist() == [[0, 1, 0], [2, 30, 400]]
    with pytest.raises(InputError, match=r"patch.depth. .*patches.csv:2: the column depth has NA"):
        record(PATCHES.replace("Area_ha", "depth"))
    with pytest.raises(InputError, match=r"initial.N.0 names 0, which is no class of patch"):
        record(PATCHES.replace("{7: 1}", "{0: 1}"))


TWO_SETS = """
model:
  classes: {stage: [young, old], size: {from: 0, to: 1, cells: 3}}
  state: {N: {over: stage}, M: {over: size}, P: {}}
  params: {A: {over: [stage, stage], default: [[0, 1], [0.5, 0]], min: 0}, r: 1}
  let:
    extra: %s
  next: {N: A @ N, M: M, P: %s}
initial: {N: 1, M: 1, P: 1}
%s
"""


@pytest.mark.parametrize(
    ("let", "equation", "rest", "words"),
    [
        ("N + M", "P", "", ":7: model.let.extra combines values for each stage with .* size"),
        ("A @ M", "P", "", "extra applies a matrix from stage to stage to a value for each size"),
        ("N @ N", "P", "", "has a value for each stage before @, where a matrix belongs"),
        ("A @ P", "P", "", "has a single value after @"),
        ("sum(P)", "P", "", "takes the sum of a single value"),
        ("from(A)", "P", "", "inside from"),
        ("N[teen]", "P", "", "names teen, which is no class of stage"),
        ("P[0]", "P", "", r"picks \[0\] from a single value"),
        ("2 * old", "P", "", "uses the class old as a number"),
        ("1", "P * N", "", ":8: model.next.P gives a value for each stage, where a single value"),
        ("1", "r * P", "params: {r: size}", "model.next.P gives a value for each size"),
        ("1", "P", "params: {A: [[0, 1]]}", ":10: params.A has 1 item.s., but stage has 2"),
        ("1", "P", "params: {A: [[0, 1], [0, 1, 2]]}", "params.A.1 has 3 item"),
        ("1", "P", "params: {A: [0, 1]}", "params.A.0 must be a row"),
        ("1", "P", "params: {A: [[0, N], [0, 1]]}", "params.A.0.1 gives a value for each stage"),
        ("1", "P", "params: {A: [[0, -1], [0, 1]]}", "not -1 for stage young from stage old"),
        ("1", "P", "params: {A: [[0, 1 - t / 50], [0, 1]]}", r"A.0.1 must be at least 0.*t = 51"),
        ("sum(A @ N)", "P", "params: {A: [[0, extra], [0, 1]]}", "params.A depends on itself"),
        ("1", "P", "params: {r: [1, 2]}", "params.r must be a finite number"),
        ("1", "P", "history: {N: [1, 2, 3]}", "history.N has 3 item"),
        ("1", "P", "events: {at: 1, set: {P: 0}, where: size > 0}", "where gives a value for each"),
        ("1", "P", "events: {at: 1, add: {N: {teen: 1}}}", "events.0.add.N.teen names teen"),
    ],
)
def test_shapes_that_do_not_match_are_refused_with_their_place(
    experiment, let, equation, rest, words
):
    with pytest.raises(InputError, match=words):
        experiment(TWO_SETS % (let, equation, rest))


@pytest.mark.parametrize(
    ("classes", "space"),
    [
        ("1e12", "none"),
        ("3000000", "none"),
        ("{from: 0, to: 1, cells: 9000}", "{shape: [900, 900]}"),
    ],
)
def test_a_set_too_large_for_memory_is_refused_at_once(experiment, classes, space):
    spec = f"""
    model:
      classes: {{size: {classes}}}
      state: {{N: {{over: size}}}}
      next: {{N: "exp(-(size - from(size) * sum(N))^2) @ N"}}
    initial: {{N: 1}}
    space: {space}
    """
    with pytest.raises(InputError, match=r"spec.yaml:3: model.classes.size gives .* of memory"):
        experiment(spec)


def test_the_new_names_are_free_for_a_models_own_use(measure):
    spec = """
    model:
      state: [growth_rate, sensitivity]
      params: {sum: 2, from: 3, logistic: 4, hypot: 5}
      next: {growth_rate: sum * from, sensitivity: "logistic(0) * logistic + hypot(3, 4) * hypot"}
    initial: {growth_rate: 0, sensitivity: 0}
    """
    metrics = measure(spec).metrics
    assert (metrics["final_total_growth_rate"], metrics["final_total_sensitivity"]) == (6, 27)


GROWING = """
model:
  classes: {size: {from: %s, to: %s, cells: %s}}
  state: {N: {over: size}}
  let: {mean: 1 + 0.5 * from(size), G: "normal_density(size, mean, 0.2)"}
  next: {N: "%s @ N"}
initial: {N: 1}
steps: 20
"""


@pytest.mark.parametrize(
    ("mesh", "kernel", "code"),
    [
        ((0, 4, 40), "G", None),
        ((1, 3, 20), "G", None),
        ((0, 2.3, 40), "G", "eviction"),
        ((1.8, 4, 40), "(2 * exp(-12.5 * (size - mean)^2))", "eviction"),
        ((0, 2.3, 40), "(G / sum(G))", None),
        ((0, 2.3, 40), "(G / normal_cdf(2.3, mean, 0.2))", None),
        ((0, 4, 8), "G", "coarse_mesh"),
        ((0, 4, 40), "(0.25 + 0 * G)", None),
    ],
)
def test_a_mesh_that_loses_individuals_is_named(measure, on_reference, mesh, kernel, code):
    with on_reference():
        warnings = measure(GROWING % (*mesh, kernel)).warnings
    found = [w for w in warnings if w["code"] in ("eviction", "coarse_mesh")]
    assert [warning["code"] for warning in found] == [code] * bool(code)
    assert all("model.classes.size" in warning["message"] for warning in found)


def test_a_matrix_may_come_from_python_as_an_array(plant):
    from popsim.formats.yaml.document import parse_document

    spec = parse_document(plant[0], "spec").data
    assert_array_equal(matrix_of(popsim.load(spec, {"T": np.array(MATRIX)})), MATRIX)
