"""The manual's code runs as it is written, on the sample that ships with qlt."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import qlt
from qlt.report.terminal import summary_table
from qlt.sources import sample
from qlt.sources.file import FileSource
from tests.pipeline.helpers import as_a_user

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "docs/python.md", "docs/predictions.md", "docs/tutorial.md"]
ALL_PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")])
NUMBER = r"-?\d+(?:\.\d+)?(?:e-\d+)?"
SAMPLE = qlt.sample_path()
MAKER = runpy.run_path(str(ROOT / "scripts/make_sample.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def analysis():
    return qlt.analyze(qlt.read_counts(SAMPLE))


@pytest.fixture
def command(tmp_path, monkeypatch):
    with as_a_user(tmp_path, monkeypatch) as run:
        yield run


@pytest.fixture
def one_analysis(analysis, monkeypatch):
    """The pages share the analysis of the sample, which takes seconds."""
    analyze, shipped = qlt.analyze, qlt.read_counts(SAMPLE)

    def analyze_once(counts, *arguments, **options):
        return analysis if counts == shipped and not (arguments or options) else analyze(counts, *arguments, **options)

    monkeypatch.setitem(vars(qlt), "analyze", analyze_once)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The device has memory", "ignore:The counts hold no pulses")
@pytest.mark.parametrize("page", PAGES)
def test_the_python_code_runs_and_starts_without_qutip(page, one_analysis, command, monkeypatch, capsys):
    (first, *others), names = blocks(page, "python"), {}
    command("sample")
    capsys.readouterr()
    with monkeypatch.context() as plain_install:
        plain_install.setitem(sys.modules, "qutip", None)
        exec(compile(first, page, "exec"), names)
    for block in others:
        exec(compile(block, page, "exec"), names)
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The counts hold no pulses")
def test_the_tutorial_quotes_what_qlt_prints(analysis, capsys):
    """Word for word, and each number to 2%, which leaves room for another machine's last digits."""
    names = {"qlt": qlt, "result": analysis}
    for block in blocks("docs/tutorial.md", "python")[1:]:
        exec(block, names)
    printed = " ".join(f"{summary_table(analysis)} {capsys.readouterr().out}".split())
    assert names["measured"] == pytest.approx(names["predicted"], abs=0.005)
    excerpts = [part for block in blocks("docs/tutorial.md", "text") for part in block.split("\n\n")]
    assert excerpts
    for excerpt in (" ".join(part.split()) for part in excerpts):
        found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, excerpt))), printed)
        assert found, excerpt
        quoted = [float(number) for number in re.findall(NUMBER, excerpt)]
        assert [float(number) for number in found.groups()] == pytest.approx(quoted, rel=0.02)


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.slow
def test_the_commands_on_the_sample_run(command, capsys):
    lines = [
        shlex.split(line, comments=True) for page in PAGES for text in blocks(page, "sh") for line in text.split("\n")
    ]
    commands = [words[1:] for words in lines if words[:1] == ["qlt"]]
    assert (ROOT / commands[0][0]).read_bytes() == SAMPLE.read_bytes()
    command("sample")
    on_sample = [words[1:] for words in commands if words and words[0].endswith(SAMPLE.name)]
    distinct = {tuple(word for word in words if not word.startswith("output_dir=")) for words in on_sample}
    for index, words in enumerate(sorted(distinct)):
        command(SAMPLE.name, *words, "bootstrap=none", "tracking=none", "report=false", f"output_dir=run{index}")
        assert qlt.load_analysis(f"run{index}").qubits == 2
        assert "SIMULATED DATA" in capsys.readouterr().out


def test_only_the_sample_itself_is_called_simulated(tmp_path):
    changed = tmp_path / SAMPLE.name
    changed.write_bytes(SAMPLE.read_bytes().replace(b"504,499", b"499,504"))
    assert not FileSource(path=str(changed)).acquire().simulated


@pytest.mark.slow
def test_the_sample_is_what_its_script_makes_and_tells_its_story(analysis):
    assert qlt.read_counts(SAMPLE) == MAKER["sample_counts"]()
    fit = analysis.markovian_fit
    for estimate, name in ((fit.t1, "T1"), (fit.t2, "T2"), (fit.detunings, "DETUNINGS"), (fit.couplings, "ZZ")):
        assert (abs(estimate.value - getattr(sample, name)) < 3 * estimate.std).all(), name
    assert analysis.verdict.result == "non_markovian"


def test_copying_the_sample_replaces_nothing(command):
    Path(SAMPLE.name).write_text("mine")
    with pytest.raises(SystemExit):
        command("sample")
    assert Path(SAMPLE.name).read_text() == "mine"
