import pytest


@pytest.fixture(scope="session")
def codes():
    return lambda result: [warning["code"] for warning in result.warnings]
