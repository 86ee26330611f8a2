import csv
import json
import re
import shutil
from dataclasses import replace
from functools import wraps
from pathlib import Path

import numpy as np
import pytest
import yaml

from qlt import load_analysis, write_patches
from qlt.pipeline.runs import patches
from qlt.pipeline.versioning import stages as dvc_stages
from qlt.report import chip_page as page
from qlt.report.figures.chip_layout import positions
from qlt.report.figures.chip_maps import chip_maps
from qlt.sources.chip.layout import READY_LAYOUTS, Layout
from tests.chip.samples import QUICK, small_chip
from tests.pipeline.helpers import composed, summary


@pytest.fixture(autouse=True)
def chip_file(tmp_path):
    write_patches(small_chip(), tmp_path / "<b>chip.csv")
    shutil.copy(tmp_path / "<b>chip.csv", tmp_path / "chip.csv")


@pytest.mark.slow
def test_a_file_with_patches_gives_a_chip_one_screen_and_pages_on_demand(qlt, refusal, capsys, monkeypatch):
    def quick_page(folder, analysis, counts, description, **_):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "report.html").write_text(f"<title>qlt report {description}")

    def links():
        return set(re.findall(r'href="([^#"]+)"', Path("run/report.html").read_text()))

    monkeypatch.setattr(page, "write_report", quick_page)
    monkeypatch.setattr("qlt.report.page.FORMATS", ("png",))
    qlt("<b>chip.csv", *QUICK, "output_dir=run", "chip.pages=1")
    screen, result = capsys.readouterr().out, summary("run")
    assert len(screen.splitlines()) <= 36
    assert result["warning_kinds"][0] == "failed_patch" and "q5" in screen
    assert result["chip"]["qubits"]["q2"]["t1"] == result["patches"]["q2"]["markovian_fit"]["t1"][0]
    assert load_analysis("run").summary() == result
    assert not Path("run/unfinished").exists()
    assert "<b>chip" not in Path("run/report.html").read_text()
    assert links() == {"figures/patches/q0/report.html"}

    monkeypatch.setattr(page, "chip_maps", lambda view: [])
    qlt("pages", "run", "q2")
    assert len(links()) == 2
    assert all(Path("run", link).is_file() for link in links())
    assert "there is no patch q9" in refusal("pages", "run", "q9")
    qlt("chip.csv", *QUICK, "output_dir=run", "chip.pages=0")
    assert not links()
    assert not list(Path("run/figures/patches").iterdir())


@pytest.mark.slow
def test_an_interrupted_run_says_how_to_go_on_and_does(qlt, capsys, monkeypatch):
    ordinary, seen = patches.analyze, []

    @wraps(ordinary)
    def stopped_once(counts, **options):
        seen.append(counts)
        if len(seen) == 2:
            raise KeyboardInterrupt
        return ordinary(counts, **options)

    monkeypatch.setattr(patches, "analyze", stopped_once)
    with pytest.raises(SystemExit):
        qlt("chip.csv", *QUICK, "report=false")
    advice = re.search(r"output_dir=\S+", capsys.readouterr().err)[0]
    qlt("chip.csv", *QUICK, "report=false", advice)
    assert seen.count(small_chip()["q0"]) == 1
    assert list(summary(advice.removeprefix("output_dir="))["patches"]) == ["q0", "q2"]


def test_pages_need_a_run(refusal):
    assert "needs the folder" in refusal("pages")


def test_the_stages_of_dvc_write_every_output_of_a_chip(qlt, monkeypatch):
    monkeypatch.setattr(page, "chip_maps", lambda view: [next(chip_maps(view))])
    monkeypatch.setenv("DVC_EXP_NAME", "trial")
    Path("params.yaml").write_text(yaml.safe_dump(composed("source=file", *QUICK, "chip.pages=0")))
    shutil.copy("chip.csv", "mine.csv")
    for stage in ("version", "acquire", "fit", "report"):
        qlt("--stage", stage)
    stages = (Path(dvc_stages.__file__).parent / "project_template" / "stages.yaml").read_text()
    outputs = set(re.findall(r"outputs/dvc/[\w./]+", stages))
    assert [name for name in outputs if not Path(name).exists()] == []
    assert json.loads(Path("outputs/dvc/metrics.json").read_text())["chip/t1/max"] == pytest.approx(20, rel=0.1)
    with Path("outputs/dvc/plots/patches.csv").open() as file:
        assert [row["own_verdict"] for row in csv.DictReader(file)] == ["undetermined", "undetermined", "failed"]


@pytest.mark.parametrize("layout", [*READY_LAYOUTS.values(), Layout.of([(0, 2), (1, 2), (3, 2), (4, 2), (7, 8)], [9])])
def test_a_chip_is_drawn_from_its_couplers_alone_without_overlaps(layout):
    places = dict(zip(layout.qubits, positions(replace(layout, positions=None)), strict=True))
    points = np.array(list(places.values()))
    assert np.sort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1].min() > 0.75
    assert max(np.linalg.norm(places[one] - places[other]) for one, other in layout.couplers) < 1.25
