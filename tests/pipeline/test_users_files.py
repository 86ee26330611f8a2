"""qlt replaces only what it wrote."""

import base64
import io
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from qlt import QltError, load_analysis, read_counts, write_report
from qlt.authorship import is_free, is_ours
from tests.pipeline.helpers import BARE, EASY, charges, snapshot, summary

pytestmark = pytest.mark.usefixtures("one_analysis")

ONE_QUBIT = (*EASY, *BARE)


def drawing(extension, **metadata):
    file = io.BytesIO()
    Figure((1, 1)).savefig(file, format=extension, metadata=metadata)
    return file.getvalue()


def put(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("summary.json", b'{"format": "mine", "verdict": "good"}'),
        ("summary.json", b""),
        ("report.html", b"<title>My report on qlt</title>"),
        ("models.npz", b"PK\x03\x04"),
        ("acquisition.npz", b"mine"),
        ("summary.json/notes.txt", b"mine"),
    ],
)
def test_a_file_with_the_name_of_a_result_stops_the_run_before_it_measures(refusal, paid, tmp_path, name, content):
    put({f"out/{name}": content})
    assert f"{Path('out', Path(name).parts[0])}, which is not qlt's" in refusal(*paid, "output_dir=out")
    assert (snapshot("out"), charges(tmp_path)) == ({name: content}, 0)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_the_users_figures_stay_and_qlts_stale_ones_go(qlt, capsys):
    mine = {"figures/losses.png": drawing("png"), "figures/maps.pdf": drawing("pdf")}
    put({**mine, "figures/losses.pdf": drawing("pdf", Creator="qlt")})
    qlt(*ONE_QUBIT, "report=true", "output_dir=.")
    files = snapshot(".")
    assert mine.items() < files.items() and "figures/losses.pdf" not in files
    assert {name for name in files if not is_ours(Path(name))} == {*mine, "counts.csv"}
    assert f"{Path('figures/maps.pdf')} is not qlt's" in capsys.readouterr().err


@pytest.mark.slow
def test_the_users_report_is_neither_renewed_nor_replaced(qlt):
    put({"report.html": b"mine"})
    qlt(*ONE_QUBIT, "output_dir=.")
    with pytest.raises(QltError, match=r"report\.html, which is not qlt's"):
        write_report(".", load_analysis("."), read_counts("counts.csv"))
    assert Path("report.html").read_text() == "mine" and not Path("figures").exists()


def test_an_unmarked_figure_of_the_release_is_known_by_its_report(tmp_path):
    figure, shown = tmp_path / "figures" / "maps.png", drawing("png", Software=None)
    page = b'<title>qlt report</title><img src="data:image/png;base64,' + base64.b64encode(shown) + b'">'
    put({tmp_path / "report.html": page, figure: shown})
    assert is_free(figure)
    put({figure: drawing("png")})
    assert not is_free(figure)


@pytest.mark.slow
def test_a_sweep_leaves_the_users_error_file_alone(qlt, refusal):
    put({"out/0/error.txt": b"mine"})
    assert "job 0: maps.rank" in refusal("-m", *ONE_QUBIT, "maps.rank=0", "output_dir=out")
    qlt("-m", *ONE_QUBIT, "output_dir=out")
    assert [path.read_text() for path in Path("out/0").glob("error*")] == ["mine"]
    assert summary("out/0")["qubits"] == 1
