import base64
import re
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import qlt
from qlt.estimates import Convergence
from qlt.inference.results import Verdict
from qlt.report import page
from qlt.report.figures.canvas import render
from qlt.report.page import write_report
from qlt.report.terminal import summary_table
from qlt.report.text import wording
from tests.report.examples import drifting, example, undetermined_from, with_steps

ALWAYS = {"maps", "spam", "residuals"}
USUAL = ALWAYS | {"curves", "generator", "terms", "jumps", "spectrum"}

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    """A page as a browser parses it: its tags, and its visible text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.words += data.split()


def write(folder, analysis, acquisition, **options):
    return write_report(folder, analysis, acquisition.counts, **options)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.*")}


@pytest.fixture(scope="module")
def case():
    analysis, acquisition = example(qubits=1)
    return replace(analysis, warnings=("Mind the gap.",)), acquisition


@pytest.fixture(scope="module")
def written(case, tmp_path_factory):
    return write(tmp_path_factory.mktemp("report"), *case, truth=case[1].truth, provenance={"Seed": "7"})


@pytest.fixture
def figures(monkeypatch):
    """Collects the figures instead of rendering them, which is most of a report's cost."""
    collected = []

    def collect(figure, extension):
        if extension == "png":
            collected.append(figure)
        return render(Figure((0.1, 0.1)), extension)  # blank, but marked as qlt's

    monkeypatch.setattr(page, "render", collect)
    return collected


def figure_names(folder):
    return {path.stem for path in (folder / "figures").iterdir()}


@pytest.mark.slow
def test_the_page_tells_things_in_the_order_of_their_importance(written):
    parsed = Page(written)
    sections = " ".join(attributes["id"] for tag, attributes in parsed.tags if tag == "section")
    assert sections == "verdict warnings device data budget generator jumps spectrum maps spam residuals provenance"
    for sentence in (
        "Verdict: no memory detected The data show no memory.",
        "Mind the gap.",
        "detuning (kHz) 1 50.0 [48.0, 52.0]",
        "J1 0.020 [0.015, 0.025] relaxation of qubit 1, 100% 0.71 X + 0.71i Y 0.035 resolved",
        "The initial state is as pure as the counts allow. The numbers below depend on this split",
        "18 of 18 settings, 1,000 shots each",
        "The process infidelity of a wait of 0.1 µs",
        "Seed 7",
    ):
        assert sentence in parsed.text


@pytest.mark.slow
def test_the_page_needs_nothing_outside_itself(written):
    tags = Page(written).tags
    assert not {tag for tag, _ in tags} & {"script", "link", "iframe"}
    anchors = {f"#{attributes['id']}" for _, attributes in tags if "id" in attributes}
    assert {attributes["href"] for _, attributes in tags if "href" in attributes} <= anchors
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    embedded = {base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True) for source in sources}
    assert embedded == {path.read_bytes() for path in written.parent.glob("figures/*.png")}


@pytest.mark.slow
def test_every_figure_is_saved_as_png_and_as_an_undated_pdf(written):
    files = contents(written.parent / "figures")
    assert set(files) == {f"{name}.{extension}" for name in USUAL for extension in ("png", "pdf")}
    for name in USUAL:
        assert files[f"{name}.png"].startswith(b"\x89PNG")
        assert files[f"{name}.pdf"].startswith(b"%PDF")
        assert b"Date" not in files[f"{name}.pdf"]


@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes_whatever_the_users_style(case, written, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "savefig.bbox": "tight"}):
        write(tmp_path, *case, truth=case[1].truth, provenance={"Seed": "7"})
        assert matplotlib.rcParams["font.size"] == 30
    assert contents(tmp_path) == contents(written.parent)


@pytest.mark.slow
@pytest.mark.parametrize("simulated", [True, False])
def test_simulated_data_and_no_others_are_labelled_on_the_page_and_every_figure(case, figures, tmp_path, simulated):
    text = Page(write(tmp_path, *case, simulated=simulated)).text
    assert text.count("Simulated data") == simulated * (1 + len(USUAL))
    assert [[label.get_text() for label in figure.texts] for figure in figures] == [
        ["Simulated data"] * simulated
    ] * len(USUAL)


def test_users_text_stays_text_and_reaches_no_figure(case, figures, tmp_path):
    text = '</title><b id="x">$\\frac{é$ & {{7*7}}</b>'
    verdict = Verdict("undetermined", text, missing=(text,))
    analysis = replace(undetermined_from(case[0], 3, text), warnings=(text,), verdict=verdict)
    parsed = Page(write(tmp_path, analysis, case[1], description=f"{text}\udcff", provenance={text: text}))
    assert "b" not in {tag for tag, _ in parsed.tags}
    assert parsed.text.count(text) == 7
    assert not any("frac" in label.get_text() for figure in figures for label in figure.findobj(Text))


@pytest.mark.slow
def test_a_rerun_without_a_generator_shows_no_number_and_leaves_no_stale_figure(case, figures, tmp_path):
    assert "0.300 [0.295, 0.305]" in Page(write(tmp_path, *case)).text
    (tmp_path / "figures" / "mine.png").touch()
    text = Page(write(tmp_path, replace(undetermined_from(case[0], 0), markovian_fit=None), case[1])).text
    assert text.count("undetermined at t = 1, 2, 3 and 4 µs: the map is singular within noise") == 1
    assert "0.300" not in text
    assert figure_names(tmp_path) == ALWAYS | {"mine"}


@pytest.mark.slow
def test_a_run_that_the_release_stored_still_gets_its_page(figures, tmp_path):
    run = Path(__file__).parents[1] / "release/pinned/e2ee957/run"
    analysis = qlt.load_analysis(run)
    text = Page(write_report(tmp_path, analysis, qlt.read_counts(run / "counts.csv"))).text
    assert "The device model" in text and "T1" in summary_table(analysis)
    assert not {"curves", "drift"} & figure_names(tmp_path)


def test_a_poor_device_model_is_flagged(case, no_figures, tmp_path):
    analysis = replace(case[0], markovian_fit=replace(case[0].markovian_fit, p_value=1e-4))
    assert 'class="box caution">The device model fits poorly' in write(tmp_path, analysis, case[1]).read_text("utf-8")


def adam(analysis):
    return replace(analysis, convergence=Convergence(False, 5000, np.geomspace(1, 1e-5, 5000)))


def without_model(analysis):
    return replace(analysis, markovian_fit=None)


def uncalibrated(analysis):
    return replace(analysis, spam=replace(analysis.spam, origin="ideal", r2=np.nan))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "change", "names", "sentence"),
    [
        ({"qubits": 3, "times": [1.0], "subset": 1784}, replace, ALWAYS, "There is no generator"),
        ({"qubits": 4, "times": [1.0, 2.0], "subset": 500}, without_model, USUAL - {"curves"}, "γ255"),
        ({"qubits": 1, "times": np.linspace(0, 20, 200)}, adam, USUAL | {"losses"}, "every time (200 rows)"),
        ({"reach": np.nan, "calibration": "none"}, uncalibrated, USUAL - {"spam"}, wording.NO_INTERVALS),
        ({"qubits": 1}, drifting, USUAL | {"drift"}, "2 b 2023-11-14 23:13 UTC 1 35.0 [33.0, 37.0]"),
        ({"time_unit": None, "shots": None}, with_steps, USUAL, "1 0.2 0.9000 0.5 0.1 systematic error"),
    ],
    ids=["one time", "four qubits", "200 times with Adam", "no bootstrap or calibration", "drift", "exact with two dt"],
)
def test_every_shape_of_analysis_gives_a_page_whose_figures_fit(options, change, names, sentence, figures, tmp_path):
    analysis, acquisition = example(**options)
    text = Page(write(tmp_path, change(analysis), acquisition, truth=acquisition.truth)).text
    assert sentence in text
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert figure_names(tmp_path) == names
    for figure in figures:
        with page.figure_style():
            drawn = figure.get_tightbbox()
        assert figure.bbox_inches.padded(0.01).count_contains(drawn.get_points()) == 2
