"""Options and circuits of the user's own, as editors save them."""

import pytest
import yaml

from qlt.sources.circuits.native import read_qasm
from tests.pipeline.helpers import BARE, EASY, summary

EXPERIMENT = "# Délai en µs\ndefaults:\n  - override /grid: even\nshots: 77\ntracking:\n  run_name: café\n"


@pytest.fixture
def option(tmp_path):
    """Save an option, and return the arguments that choose it."""

    def save(group, content):
        (tmp_path / "mine" / group).mkdir(parents=True)
        (tmp_path / "mine" / group / "own.yaml").write_bytes(content)
        return "--config-dir", "mine", f"{group}=own"

    return save


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("# @package _global_\n", name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")] + [("", "utf-8")],
)
def test_an_experiment_is_read_however_it_was_saved(qlt, option, capsys, header, encoding):
    qlt(*option("experiment", (header + EXPERIMENT).replace("\n", "\r\n").encode(encoding)), "--cfg", "job")
    config = yaml.safe_load(capsys.readouterr().out)
    assert (config["shots"], config["tracking"]["run_name"], config["grid"]["change"]) == (77, "café", None)


def test_a_stored_config_is_read_however_it_was_saved(qlt, tmp_path, capsys):
    (tmp_path / "config.yaml").write_text("# Délai en µs\noutput_dir: null\nshots: 77\n", "utf-16")
    qlt("--config-path", ".", "--cfg", "job")
    assert yaml.safe_load(capsys.readouterr().out)["shots"] == 77


@pytest.mark.slow
@pytest.mark.parametrize("text", [b"rank: 2", b"maps:\n  rank: 2"])
@pytest.mark.usefixtures("one_analysis")
def test_an_option_may_be_written_from_its_group_or_from_the_top(qlt, option, text):
    qlt(*option("maps", text), *EASY, *BARE, "output_dir=out")
    assert {entry["rank"] for entry in summary("out")["maps"]} == {2}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"source:\n\tqubits: 1", "line 2"),
        (b"shots: 1\nshots: 2", "duplicate key"),
        (b"shots=100", "key: value"),
        (b"- shots: 1", "key: value"),
        (b"shots: ${", "cannot be read as YAML"),
        (b"# @package_global_\nshots: 1", "# @package _global_"),
        (b"%PDF-1.4", "not a text file"),
    ],
)
def test_a_faulty_file_is_named_with_the_cause(refusal, option, content, cause):
    message = refusal(*option("experiment", content))
    assert "own.yaml" in message and cause in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "start", ['OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];', 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[1] q;']
)
def test_a_circuit_is_read_however_it_was_saved(tmp_path, start, encoding):
    (tmp_path / "gate.qasm").write_text(f"// écho, 1 µs\n{start}\nx q[0];\n", encoding, newline="\r\n")
    assert read_qasm(tmp_path / "gate.qasm").count_ops() == {"x": 1}
