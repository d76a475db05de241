import os

import pytest
from hypothesis import settings

from popsim.reading.document import parse_document
from popsim.spec.resolve import resolve
from popsim.spec.source import Source

settings.register_profile("popsim", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("popsim")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def experiment():
    """Turns the text of a spec into an Experiment."""
    return lambda text, folder="": resolve(Source(parse_document(text, "spec.yaml"), str(folder)))
