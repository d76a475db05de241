import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popsim
from popsim.formats.yaml.document import parse_document
from popsim.formats.yaml.writer import dump
from popsim.models.library import ZOO, builtin_names

CONFIGS = Path(__file__).parents[2] / "configs"
CLEAN = (
    "model: ide_allee\nparams:\n  r: 2.3\n  sigma: 0.5\nspace:\n  extent: [-50, 50]\nsteps: 100\n"
)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"# Dispersão\n{CLEAN}".encode("cp1252"),
        CLEAN.replace("\n", " \t\n\n").encode(),
        CLEAN.replace("  ", "\u00a0\u00a0").replace("-", "−").encode(),
        CLEAN.replace("ide_allee", "“IDE-Allee”").replace("params", "Params").encode(),
        CLEAN.replace("2.3", "2,3").replace("0.5", ".5").replace("100", "1e2").encode(),
        CLEAN.replace("sigma", "σ").replace(" r:", " R:").encode(),
        json.dumps(parse_document(CLEAN, "").data, indent="\t").encode(),
    ],
)
def test_ordinary_files_mean_what_the_clean_one_does(experiment, tmp_path, data):
    path = tmp_path / "invasão 1.yaml"
    path.write_bytes(data)
    assert popsim.load(path).resolved() == experiment(CLEAN).resolved()


def test_set_takes_the_same_spellings(command):
    changes = ["R=2,3", "Σ=.5", "Space.Extent=[−50, 50]", "STEPS=1e2"]
    changed = command(
        "check", "-", *(f"--set={change}" for change in changes), input="model: ide_allee"
    )
    assert (
        parse_document(changed.stdout, "").data
        == parse_document(command("check", "-", input=CLEAN).stdout, "").data
    )


def test_mappings_merge_but_kernels_and_starts_are_replaced(experiment):
    resolved = experiment(
        "model: ide_allee\nspace: {dx: 0.05}\ninitial: {N: 0.2}\n"
        "dispersal: {seeds: {kernel: laplace, scale: 2}}\nmetrics: {wave_speed: false}"
    ).resolved()
    assert resolved["space"] == {"extent": [-100, 100], "dx": 0.05, "boundary": "absorbing"}
    assert resolved["dispersal"] == {"seeds": {"kernel": "laplace", "scale": 2}}
    assert resolved["initial"] == {"N": 0.2}
    assert "wave_speed" not in resolved["metrics"]


def test_a_step_that_does_not_divide_the_extent_is_adjusted_with_a_warning(record):
    result = record("model: ide_seed_bank", space={"extent": [0, 1.03]}, steps=1)
    assert result.x.values == pytest.approx(0.103 * (np.arange(10) + 0.5))
    assert result.warning_code.values.tolist() == ["dx_adjusted"]


@settings(max_examples=20)
@given(
    st.sampled_from(builtin_names()),
    st.floats(0.5, 1),
    st.integers(0, 2**100) | st.just("random"),
    st.data(),
)
def test_a_resolved_spec_read_back_gives_the_same_result(model, factor, seed, data):
    params = popsim.load({"model": model}).resolved()["params"]
    name = data.draw(st.sampled_from(sorted(params)))
    first = popsim.load({"model": model, "steps": 12, "seed": seed}, {name: params[name] * factor})
    again = popsim.load(parse_document(dump(first.resolved()), "").data)
    assert again.resolved() == first.resolved()
    assert popsim.run(again) == popsim.run(first)


@pytest.mark.parametrize("model", builtin_names())
def test_starter_spec_and_a_users_copy_are_the_built_in_model(command, tmp_path, model):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/copy.yaml").write_text(
        command("init", "--model-file", model).stdout, "utf-8"
    )
    (tmp_path / "models/spec.yaml").write_text("model: copy.yaml")
    (tmp_path / "starter.yaml").write_text(command("init", model).stdout, "utf-8")
    built_in = popsim.load({"model": model}).resolved()
    assert popsim.load("models/spec.yaml").resolved() == built_in
    assert popsim.load("starter.yaml").resolved() == built_in
    assert all(name in command("models", model).stdout for name in built_in["params"])


def test_json_schema_accepts_every_config_and_refuses_a_typo(command):
    validator = jsonschema.Draft202012Validator(json.loads(command("schema").stdout))
    for path in [*CONFIGS.glob("*.yaml"), *ZOO.glob("*.yaml")]:
        validator.validate(parse_document(path.read_text("utf-8"), path.name).data)
    assert not validator.is_valid({"model": "ide_allee", "space": {"boundry": "periodic"}})
    validator = jsonschema.Draft202012Validator(
        json.loads(command("schema", "--model-file").stdout)
    )
    for model in builtin_names():
        validator.validate(
            parse_document(command("init", "--model-file", model).stdout, model).data
        )


def test_a_kernel_that_no_equation_uses_is_pointed_out():
    model = {
        "state": "N",
        "dispersal": {"k": {"kernel": "laplace", "scale": 9}},
        "next": {"N": "N"},
    }
    spec = {"model": model, "space": {"shape": [5]}, "initial": {"N": 1}, "steps": 1}
    assert [warning["code"] for warning in popsim.run(spec).warnings] == ["unused_name"]
