import pytest

from qlt.inference.analyze import analyze
from qlt.pipeline.runs.storage import digest
from tests.pipeline.helpers import add_paid_source, as_a_user

_ANALYSES = {}


@pytest.fixture
def one_analysis(monkeypatch):
    """For tests of files and folders: runs with the same counts and options share their analysis."""

    def analyze_once(counts, **options):
        if (key := digest([counts, options, repr(options)])) not in _ANALYSES:
            _ANALYSES[key] = analyze(counts, **options)
        return _ANALYSES[key]

    monkeypatch.setattr("qlt.pipeline.scopes.analyze", analyze_once)


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of which files a report has. Each is still marked as qlt's, but rendering is most of the cost."""
    from matplotlib.figure import Figure

    from qlt.report.figures.canvas import render

    monkeypatch.setattr("qlt.report.page.render", lambda _, extension: render(Figure((0.1, 0.1)), extension))


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """A copy saves the seconds that MLflow takes to make a database."""
    from mlflow import MlflowClient

    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    MlflowClient(f"sqlite:///{path}").search_experiments()
    return path


@pytest.fixture
def qlt(tmp_path, monkeypatch):
    """The command, run within this process in an empty folder."""
    with as_a_user(tmp_path, monkeypatch) as command:
        yield command


@pytest.fixture
def refusal(qlt):
    """Run the command, which must exit with a message, and return the message."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            qlt(*arguments)
        assert exit_info.value.code.startswith("error: ")
        return exit_info.value.code

    return run


@pytest.fixture
def paid(tmp_path):
    """The arguments that choose the stand-in for hardware."""
    add_paid_source(tmp_path / "my_conf")
    return "--config-dir", str(tmp_path / "my_conf"), "source=paid", "grid=central"
