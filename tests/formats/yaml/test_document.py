import json
import math

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.yaml import loader
from popsim.formats.yaml.document import parse_document, parse_value
from popsim.formats.yaml.writer import dump

quick = settings(derandomize=True, deadline=None, max_examples=120)


def read(text):
    return parse_document(text, "f").data


VALUES = {
    "no": "no", "on": "on", "y": "y", "1:10:2": "1:10:2", "2024-13-01": "2024-13-01",
    "1e-3": 0.001, "1e4": 10000.0, "-.5": -0.5, "010": 10, "−2": -2, "true": True, "~": None,
    "2,3": "2,3", "1,000": "1,000", "'2'": "2", "max(1, 2)": "max(1, 2)",
    "[2,3,4]": [2, 3, 4], "[-100,100]": [-100, 100], "[55,55]": [55, 55], "[4,3,2]": [4, 3, 2],
    "[[0,10],[0,5]]": [[0, 10], [0, 5]], "[[0,10], [0,5]]": [[0, 10], [0, 5]],
    "[0.5,0.7]": [0.5, 0.7], "[0,5,0.5]": [0, 5, 0.5], "[0, 5, 0, 7]": [0, 5, 0, 7],
    "[1e-3,5, 6]": [0.001, 5, 6], "[1,2,3,\n  4,5,6]": [1, 2, 3, 4, 5, 6],
    "{a: 1,b: 2}": {"a": 1, "b": 2}, "{a: }": {"a": None}, '{r: "2,5"}': {"r": "2,5"},
    "{1: a, true: b}": {"1": "a", "true": "b"}, "“x: 1”": "x: 1", "[‘a’, „b“]": ["a", "b"],
    "“C:\\new”": "C:\\new", '"say: “so”, then"': "say: “so”, then", "it’s “so”": "it’s “so”",
}  # fmt: skip


@pytest.mark.parametrize(("text", "value"), VALUES.items())
def test_values_mean_the_same_in_a_file_and_on_the_command_line(text, value):
    assert repr(read(f"key: {text}\n")["key"]) == repr(value)
    assert repr(parse_value(text, "--set")) == repr(value)


@pytest.mark.parametrize(
    "text",
    [
        "a:\t\n  b:\t[1, 2] \t\n\t\n\t# note\n",
        "\ufeffa:\r\n\u00a0\u00a0b:\u00a0[1, 2]\u200b\r\n",
        "---\na:\n  b:\n  – 1\n  – 2\n---\n",
        "```yaml\na: {b: [1,\n\t2]}\n```\n",
        json.dumps({"a": {"b": [1, 2]}}, indent="\t"),
        '{"a":{"b":[1,2]}}',
    ],
)
def test_untidy_files_give_the_clean_result(text):
    assert read(text) == {"a": {"b": [1, 2]}}


REFUSALS = {
    "p: {r: 2,5}": r"f:1: p.r is ambiguous.*Write 2\.5",
    "p: {r: 1,000, s: 1}": "1.000 or 1000",
    "p: [0,5, 0,7]": "f:1: p is ambiguous: 0,5",
    "p: [1, 1,5, 2]": "ambiguous: 1,5",
    "p: [0,5*r, 1]": "ambiguous",
    "p: [0,5,0,7]": "ambiguous",
    "p: [−1,5, 1,5]": "ambiguous",
    "p: [0,05]": "ambiguous",
    "p: [1,000]": "ambiguous",
    '{"p": [0,5, 0,7]}': "ambiguous",
    "p: [1,5; 2,5]": "semicolon",
    "p: [1,5 2,5]": "space",
    "p: {r: max(1, 2)}": "p.r is cut off.*quote",
    "p: {r: 2, 3}": "no key or no value",
    "a: 1\nb: 2\na: 3": "f:3: a is given twice, first on line 1",
    "p:\n\tr: 2": "f:2: .*tab",
    "p:\n  a: 1\n\tr: 2": "f:3: .*tab",
    "p:\n\t- 1": "f:2: .*tab",
    "p:\n  r:2": "f:2: .*Write r: 2",
    "p:\n  r:2\n  s: 3": "f:2: .*Write r: 2",
    "p: {r:2}": "Write r: 2",
    "a: 1\nr = 2\n": "f:2: .*Write r: 2",
    "a: !!python/name:os.getcwd": "tag",
    "a: 1\n---\nb: 2": "f:3: .*second document",
    "a: &x [*x]": "no &x",
    "a: {<<: 1}": "only mappings",
    "[1]: 2": "not a name",
    "a: [1, 2\nb: 3": r"f:1: .*close each \[",
    'a: "C:\\data"': "single quotes",
    "a: 1\nb: \x07": "f:2: .*U.0007",
    "a: 1e999": "a is too large",
}


@pytest.mark.parametrize("parser", [loader._PARSER, yaml.BaseLoader])
def test_doubtful_text_is_refused_with_line_and_cause_with_or_without_libyaml(monkeypatch, parser):
    monkeypatch.setattr(loader, "_PARSER", parser)
    for text, message in REFUSALS.items():
        with pytest.raises(InputError, match=message):
            read(text)


@pytest.mark.parametrize("text", ["", "- 2", "[0,5, 0,7]"])
def test_a_bad_command_line_value_is_placed_at_its_flag(text):
    with pytest.raises(InputError, match=r"^--set r: "):
        parse_value(text, "--set r")


def test_aliases_are_copies_and_own_keys_beat_merged_ones():
    data = read("a: &a {r: [1], s: 2}\nb: &b {s: 3, t: 4}\nc: {t: 5, <<: [*a, *b]}\n")
    assert data["c"] == {"r": [1], "s": 2, "t": 5}
    assert data["c"]["r"] is not data["a"]["r"]


def chain(first, link, length):
    links = (f"a{n + 1}: &a{n + 1} " + link.replace("*", f"*a{n}") for n in range(length))
    return "\n".join([f"a0: &a0 {first}", *links])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (limits.DOCUMENT_BYTES + 1), "limit of 1 MB"),
        ("[" * 100_000, "40 levels"),
        (chain("[1]", "[*]", 50), "40 levels"),
        (chain("[1]", "[*, *, *, *, *, *, *, *, *]", 12), "aliases"),
        (chain("x" * 200_000, "[*, *]", 4), "aliases"),
        ("a: " + "9" * 100_000, "400 digits"),
    ],
    ids=["size", "nesting", "alias nesting", "alias values", "alias text", "digits"],
)
def test_limits_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("at", "where"),
    [
        (("params", "sigma"), "f:2"),
        (("params", "r"), "f:4"),
        (("params", "absent"), "f:1"),
        (("sweep", "params.r", 1), "f:8"),
        (("absent",), "f"),
    ],
)
def test_an_error_is_placed_at_the_nearest_written_key(at, where):
    text = "Params:\n  σ: 1\n  R: 2\n  r: 3\nsweep:\n  params.r:\n  - 1\n  - 2\n"
    document = parse_document(text, "f")
    assert document.locate(InputError("is bad", at)).where == where
    assert document.locate(InputError("is bad", at, "other:1")).where == "other:1"


def test_dump_is_tidy():
    text = "model: é\nspace:\n  extent: [-1, 1.0e-05]\n  mask: {file: a.csv}\n"
    text += "events:\n  - {σ: x > 0}\n"
    assert dump(read(text)) == text


PIECES = [*"[]{},:-?#&*!|>'\"\\%@`=;() \t\n01.eax“”‘’−–•\u00a0\u200b\x85"]
PIECES += [": ", "- ", "\n  ", "<<", "---", "null", "\\ud800", "\\U99999999", "&a ", "*a"]
awkward = st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=8)
plain_data = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | awkward,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(awkward, inner, max_size=4),
    max_leaves=10,
)


@quick
@given(plain_data)
def test_dumped_data_reads_back_exactly(data):
    assert repr(read(dump(data))) == repr(data)


def test_rare_data_reads_back_too():
    data = {"k" * 2000: [math.nan, "1 2", "0,5", "1; 2"], "<<": {"": "r:2"}}
    assert repr(read(dump(data))) == repr(data)


def test_json_written_by_a_program_is_read_as_json():
    data = {"a": [0, 5, 0, 7], "b": "🐝 \\ud83d\\udc1d", "c": 1e-7}
    assert read(json.dumps(data, separators=(",", ":"))) == data


@quick
@given(awkward)
def test_any_text_gives_plain_data_or_a_located_error(text):
    try:
        data = read(text)
    except InputError as error:
        where = error.where
    else:
        where = "f"
        assert repr(read(dump(data))) == repr(data)
    assert where.split(":")[0] == "f"
