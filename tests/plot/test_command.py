"""`popsim plot`: the files that it writes, the ones that it spares, and what it says."""

import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import matplotlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import popsim
from popsim.plot import images
from popsim.plot.request import Request
from popsim.plot.results import open_results
from popsim.plot.sheet import text
from popsim.system.files import write_atomically

MARKUP = r"_$\frac{a$ <b>&"


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF"), ("gif", b"GIF")]
)
def test_each_format_is_written_and_may_be_drawn_again(plot, suffix, start):
    line = f"@bank --times 0,7 --dpi 40 -o 'a é.{suffix}'"
    assert plot(line).stdout == f"a é.{suffix}\n"
    first = Path(f"a é.{suffix}").read_bytes()
    assert first.startswith(start)
    assert plot(line).exit_code == 0
    assert Path(f"a é.{suffix}").read_bytes() == first
    assert len(os.listdir()) == 1


def test_the_default_name_is_that_of_the_result_and_the_kind(plot):
    assert plot("@bare").stdout == "bare.png\n"
    assert plot("@bare --kind phase").stdout == "bare-phase.png\n"


def test_an_animation_has_a_different_picture_for_each_frame(plot):
    plot("@raster -o a.gif --dpi 40")
    with Image.open("a.gif") as animation:
        assert animation.n_frames == 5


def test_somebody_elses_image_is_replaced_only_by_force(plot):
    Image.new("RGB", (2, 2)).save("photo.png")
    before = Path("photo.png").read_bytes()
    refusal = plot("@bare -o photo.png")
    assert (refusal.exit_code, Path("photo.png").read_bytes()) == (2, before)
    assert "--force" in refusal.stderr
    assert plot("@bare -o photo.png --force").exit_code == 0
    assert Path("photo.png").read_bytes() != before


def test_a_result_is_never_replaced_by_its_picture(plot, result):
    shutil.copy(result("bare"), "result.png")
    Path("link.png").symlink_to("result.png")
    for output in ("result.png", "link.png"):
        assert plot(f"result.png -o {output} --force").exit_code == 2
    assert Path("result.png").read_bytes() == result("bare").read_bytes()


def test_a_failed_write_leaves_the_old_image_and_no_litter(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a.png", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.png"):
        write_atomically(tmp_path / "a.png", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("@bare --kind snapshots", "record: {fields: true}"),
        ("@speeds --kind profiles --at r=2", "record: {fields: true}"),
        ("@bank --times 10", "nearest: 7 and 14). Choose other --times, or change `record.every`"),
        ("@bank --kind arrival", "record.arrival_time"),
        ("@orbit --kind series --at A=5 --between 0:50", "record.tail"),
        ("@bank --kind front", "wave_speed"),
        ("@bank --kind branches", "bifurcations"),
        ("@bank --kind cobweb", "has a delay"),
        ("@flow --tangent 1e300", "no finite slope"),
        ("@wave --kind orbit", "popsim sweep"),
        ("@wave --kind snapshots", "--kind spacetime"),
        ("@grid --kind series", "--at A=0.5"),
        ("@grid --at A=3", "nearest value is 2.5"),
        ("@grid --at C=3", "cannot be C. Choose from B"),
        ("@speeds --metric wave_sped", "Did you mean wave_speed?"),
        ("@speeds @orbit", "does not sweep sigma"),
        ("@lattice --variable Q", "Choose from N, P"),
        ("@wave --times 1,,2", "--times: must be a number"),
        ("@wave --between 5:1", "from low to high"),
        ("@wave --kind kernel --times 5", "cannot use --times"),
        ("@wave --kind front -o a.gif", "profiles, snapshots"),
        ("@wave --label a --label b", "one for each"),
        ("@wave -o notes.yaml --force", ".png, .svg, .pdf or .gif"),
        ("@wave -o nowhere/a.png", "folder"),
        ("missing.h5", "no such file"),
    ],
)
def test_a_refusal_names_the_fix_and_writes_nothing(plot, line, words):
    refusal = plot(line)
    assert (refusal.exit_code, os.listdir()) == (2, [])
    assert words in refusal.stderr


def test_damage_is_blamed_on_the_file_that_has_it(plot, result):
    shutil.copy(result("bare"), "damaged.h5")
    with h5py.File("damaged.h5", "r+") as file:
        del file["total_N"]
    assert plot("damaged.h5 @bare").stderr.startswith("damaged.h5: is damaged")


def test_a_kernel_table_is_needed_only_to_draw_the_kernel_and_must_be_unchanged(plot):
    Path("seeds.csv").write_text("0,1\n1,0.5\n2,0\n")
    spec = {"model": "ide_seed_bank", "steps": 2}
    popsim.run(spec | {"dispersal": {"seeds": {"kernel": "table", "file": "seeds.csv"}}}, "a.h5")
    Path("seeds.csv").write_text("0,1\n1,0.1\n2,0\n")
    assert "has changed since" in plot("a.h5 --kind kernel").stderr
    Path("seeds.csv").unlink()
    assert plot("a.h5").exit_code == 0


def test_the_users_text_stays_text(tmp_path):
    model = {"name": MARKUP, "state": {"N": f"{MARKUP}\a"}, "next": {"N": "N / 2"}}
    popsim.run({"model": model, "initial": {"N": 1}, "steps": 30}, tmp_path / "a.h5")
    with (
        matplotlib.rc_context({"text.usetex": True}),
        open_results([tmp_path / "a.h5"], [MARKUP]) as results,
    ):
        svg = images.render(results, Request(log=True), "svg")
        with images.drawn(results, Request(log=True)) as sheet:
            sheet.figure.draw_without_rendering()
            written = [item.get_text() for item in sheet.figure.findobj(matplotlib.text.Text)]
    assert not [
        element for element in ElementTree.fromstring(svg).iter() if element.tag[-2:] == "}b"
    ]
    assert [words for words in written if "$" in words].count(MARKUP) == 2
    assert f"N: {MARKUP}" in written
    assert "10⁻⁵" in written or "10⁻⁶" in written


@given(st.text(max_size=300))
def test_any_text_fits_its_room_and_is_fit_for_xml(written):
    label = text(written, 30, 2)
    assert len(label.split("\n")) <= 2
    assert max(map(len, label.split("\n"))) <= 30
    element = ElementTree.Element("label")
    element.text = label
    assert (ElementTree.fromstring(ElementTree.tostring(element)).text or "") == label
