"""What the sliders do, without a browser."""

import importlib.util
from pathlib import Path

import pytest
from click.testing import CliRunner

import popsim
from popsim.cli import main
from popsim.errors import InputError
from popsim.explore import controls, session
from popsim.models.library import builtin_names, zoo_names, zoo_path

LESSON = Path(__file__).parents[2] / "configs" / "papers" / "ecovirtual" / "lesson.yaml"
THRESHOLD, PULSE = ("params", "a"), ("events", 0, "add", "N")


def sliders(spec, *ranges):
    return {control.name: control for control in controls.controls(popsim.load(spec), ranges)}


def test_the_lesson_has_sliders_for_parameters_start_and_pulse():
    found = sliders(LESSON)
    assert list(found) == ["r", "K", "a", "initial.N", "events.0.at", "events.0.add.N", "steps"]
    assert found["a"].widened().high > 100
    assert session.default_kinds(popsim.load(LESSON)) == ("growth", "series")


@pytest.mark.parametrize("name", builtin_names())
def test_both_ends_of_each_parameters_slider_are_valid(name):
    experiment = popsim.load({"model": name})
    for control in controls.controls(experiment):
        assert control.low <= control.value <= control.high
        for end in (control.low, control.widened().high) * (control.path[0] == "params"):
            assert (
                session.changed(experiment, {control.path: end}).parameters()[control.name] == end
            )


@pytest.mark.parametrize("name", zoo_names())
def test_each_slider_of_the_zoo_is_labelled_in_words_of_its_own(name):
    found = controls.controls(popsim.load(zoo_path(name)))
    assert all(control.about or control.path[0] == "define" for control in found)
    assert len({control.label for control in found}) == len(found)


def test_labels_name_classes_events_and_directions():
    assert sliders(zoo_path("staged_invader"))["T.2.1"].label.endswith("from rosette to adult")
    assert sliders(LESSON)["events.0.add.N"].label == "N added in event 1"
    windy = {"kernel": "gaussian", "sd": 1, "shift": [1, 2]}
    found = sliders({"model": "cml_allee", "dispersal": {"movers": windy}})
    assert found["dispersal.movers.shift.1"].label == "dispersal of movers: drift along y"


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo_names())
def test_each_model_of_the_zoo_is_drawn_as_its_first_slider_moves(name):
    experiment = popsim.load(zoo_path(name))
    kinds, first = session.default_kinds(experiment), controls.controls(experiment)[0]
    moved = first.value + first.step * (1 if first.value < first.high else -1)
    before, after = (session.view(experiment, {first.path: v}, kinds) for v in (first.value, moved))
    assert tuple(before.pictures) == tuple(after.pictures) == kinds


def test_smoother_curves_keep_their_events_and_their_answer():
    lesson = popsim.load(LESSON, {"steps": 22})
    smooth = session._smoothed(lesson)
    assert smooth.steps > 900
    end, usual = (popsim.run(each).metrics["final_total_N"] for each in (smooth, lesson))
    assert end == pytest.approx(usual, rel=1e-8)
    assert 80 < end < 95  # on its way back from the pulse


def test_a_time_slides_over_the_run_and_a_formula_has_no_slider():
    found = sliders({"model": "ca_competition", "params": {"h_y": "h_x"}})
    assert found["invasion_start"].high == 60
    assert "h_y" not in found


def test_any_number_can_be_given_a_slider():
    found = sliders({"model": "ide_allee"}, "space.dx=0.05:0.5", "R=1:3")
    assert (found["space.dx"].low, found["r"].high, found["r"].widened().high) == (0.05, 3, 3)


@pytest.mark.parametrize("written", ["q=0:1", "r=5:6", "r=3", "space.boundary=0:1"])
def test_a_bad_slider_is_refused_by_name(written):
    with pytest.raises(InputError, match=f"--slider {written}"):
        sliders({"model": "ide_allee"}, written)


def test_raising_the_threshold_past_the_pulse_brings_collapse():
    lesson = popsim.load(LESSON)
    calm, lost = (
        session.view(lesson, {THRESHOLD: a, PULSE: -60, ("steps",): 300}, ["series"])
        for a in (39, 41)
    )
    assert "persists = true" in calm.messages[0]
    assert "persists = false" in lost.messages[0]
    assert calm.pictures["series"] != lost.pictures["series"]


def test_an_impossible_position_or_figure_gives_a_message():
    lesson = popsim.load(LESSON)
    assert (
        "params.a must be above 0" in session.view(lesson, {THRESHOLD: 0}, ["series"]).messages[0]
    )
    view = session.view(lesson, {}, ["kernel", "series"])
    assert list(view.pictures) == ["series"]
    assert "No kernel figure" in view.messages[-1]


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "ide_allee", "metrics": {"wave_speed": False}, "steps": 5},
        {"model": "ca_competition", "seed": "random", "steps": 5},
        {
            "model": {"name": "ide_allee", "state": ["N"], "next": {"N": "N / 2"}},
            "initial": {"N": 1},
        },
    ],
)
def test_a_saved_spec_repeats_what_was_shown(spec, tmp_path):
    experiment, values = popsim.load(spec), {("steps",): 3}
    saved = session.save(experiment, values, tmp_path / "a.yaml")
    assert popsim.load(saved).resolved() == experiment.resolved() | {"steps": 3}


def test_saving_replaces_nothing(tmp_path):
    (tmp_path / "a.yaml").write_text("mine")
    saved = session.save(popsim.load(LESSON), {THRESHOLD: 55}, tmp_path / "a.yaml")
    assert (saved.name, (tmp_path / "a.yaml").read_text()) == ("a-2.yaml", "mine")
    assert saved.read_text().startswith("model: ode_allee\nparams: {r: 0.1, K: 100, a: 55}")


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    done = CliRunner().invoke(main, ["explore", str(LESSON)])
    assert done.exit_code == 1
    assert 'pip install ".[explore]"' in done.stderr
