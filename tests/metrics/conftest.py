import pytest


@pytest.fixture(scope="session")
def codes():
    return lambda result: [warning["code"] for warning in result.warnings]


@pytest.fixture(scope="session")
def measles():
    return """
model:
  state: [S, I]
  let: {new: 1250 * (1 + 0.08 * cos(2 * pi * t)) * S * I}
  rate: {S: 0.02 - new - 0.02 * S, I: new - 73.02 * I}
initial: {S: 0.06, I: 0.0002}
steps: 60
"""
