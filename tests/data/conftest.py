import pytest

from studies import POINTS


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with the study's points in p.csv."""
    monkeypatch.chdir(tmp_path)
    POINTS.to_csv("p.csv")
    return tmp_path
