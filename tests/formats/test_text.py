from pathlib import Path

import pytest

from popsim.errors import InputError
from popsim.formats.text import decode, read_bytes, tidy

TEXT = "about: Pâturage “sec” – 5 µm\nr: 2\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(encoding, ending):
    assert decode(TEXT.replace("\n", ending).encode(encoding), "f") == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04abc", "workbook"),
        (bytes(range(1, 120)), "binary"),
        (b"\0" * 100, "binary"),
        (TEXT.encode("utf-16")[:-1], "not UTF-16"),
        ("é".encode() + b" \xe9", "mixes"),
    ],
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        decode(data, "f")


def test_typeset_mathematics_becomes_what_a_keyboard_types():
    assert tidy("2\u00a0× 10⁻³ − x²\u200b ≥ σ") == "2 * 10^-3 - x^2 >= σ"


def test_a_file_at_the_limit_is_read_and_one_past_it_is_refused(tmp_path):
    path = tmp_path / "mata atlântica.yaml"
    path.write_bytes(b"12345")
    assert read_bytes(path, 5) == b"12345"
    with pytest.raises(InputError, match="limit of 4 bytes"):
        read_bytes(path, 4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("wvae.yaml", r"Did you mean .*wave\.yaml"),
        ("a.yml", r"Did you mean .*a\.yml\.txt"),
        ("none/wave.yaml", "folder .* not found"),
        ("D:\new.tif", "starts an escape"),
        ("maps\\wave.yaml", "Separate folders with /"),
        (".", "is a folder"),
        ("a\0b", "not a possible file name"),
        ("x" * 5000, "cannot be read"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_bad_path_is_explained(tmp_path, name, cause):
    (tmp_path / "wave.yaml").touch()
    (tmp_path / "a.yml.txt").touch()
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path / name, 100)


def test_an_endless_device_is_refused():
    with pytest.raises(InputError, match="device"):
        read_bytes(Path("/dev/zero"), 100)
