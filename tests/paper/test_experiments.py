"""The quick setting of each of the paper's experiments."""

import numpy as np
import pytest

from experiments.paper import generator, hardware, map_shots, spam_shots, spectra, table1
from experiments.paper.common import run


@pytest.fixture
def quick(tmp_path):
    """Run through the command line, check that the named files are written and labelled, and return the result."""

    def call(module, tables, figures=()):
        results = []
        run(lambda *given: results.append(module.experiment(*given)), "", ["--quick", "--output", str(tmp_path)])
        for name in tables:
            text = (tmp_path / f"{name}.md").read_text()
            assert "Simulated data" in text and "nan" not in text
        for name in figures:
            assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
            assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        return results[0]

    return call


@pytest.mark.slow
def test_table1(quick):
    for fidelities in quick(table1, ["table1"]).values():
        assert fidelities.mean(axis=0).min() > 0.94


@pytest.mark.slow
def test_generator(quick):
    for analysis in quick(generator, ["generator"], ["generator"]).values():
        assert analysis.accuracy.generator_error.max() < 0.5
        assert (analysis.terms.rates.std > 0).all()


@pytest.mark.slow
def test_spectra(quick):
    distances = quick(spectra, ["spectra"], ["spectra"])
    assert np.mean(distances["default"]) < np.mean(distances["paper"]) < 1


def test_spectra_are_compared_whatever_their_order():
    assert spectra.matched_distance(np.array([0, 5j, -5j]), np.array([-5j, 0.3, 5j])) == pytest.approx(0.3 / np.sqrt(3))


@pytest.mark.slow
def test_spam_shots(quick):
    for infidelities in quick(spam_shots, ["spam_shots"], ["spam_shots"])[1].values():
        assert 0 < infidelities[-1].mean() < 0.05


@pytest.mark.slow
def test_map_shots(quick):
    for infidelities in quick(map_shots, ["map_shots"], ["map_shots"])[1].values():
        few, many = infidelities.mean(axis=1)
        assert 0 < many < few / 10


@pytest.mark.slow
def test_hardware(quick):
    analyses = quick(hardware, ["hardware_r2", "hardware_rates"], ["hardware", "hardware_spectra"])
    assert analyses["dt = 2T"].terms.hamiltonian.std.mean() < analyses["dt = T"].terms.hamiltonian.std.mean()
    assert analyses["default"].maps.r2.min() > 0.99
    # The Z-basis calibration leaves the measurement axes loose, which no CPTP map makes up for.
    assert analyses["dt = T"].maps.r2.min() > 0.95
