import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of a page's text. Drawing is most of its cost."""
    monkeypatch.setattr("qlt.report.page.write_figures", lambda *_: {})
