import pickle
from dataclasses import dataclass, field, fields, is_dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from qlt.errors import QltError
from qlt.inference.analyze import analyze
from qlt.notices import Notice, kinds
from qlt.pipeline.runs import storage
from qlt.pipeline.runs.storage import Models, load, load_analysis, load_truth, save
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from tests.pipeline.helpers import decaying


@dataclass(frozen=True)
class Old:
    values: np.ndarray


@dataclass(frozen=True)
class New:
    values: np.ndarray
    parts: tuple[Old, ...] = ()
    named: dict[str, Old] = field(default_factory=dict)
    text: str | None = "default"
    number: float = 0.0


def assert_same(loaded, original):
    if is_dataclass(original):
        assert type(loaded) is type(original)
        for item in fields(original):
            assert_same(getattr(loaded, item.name), getattr(original, item.name))
    elif isinstance(original, np.ndarray):
        np.testing.assert_array_equal(loaded, original, strict=True)
    elif isinstance(original, dict):
        assert_same(tuple(loaded.items()), tuple(original.items()))
    elif isinstance(original, tuple):
        assert isinstance(loaded, tuple)
        for pair in zip(loaded, original, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(loaded, original)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["joint", "paper"])
def test_an_analysis_and_its_truth_come_back_whole(tmp_path, estimator):
    acquired = decaying().acquire(Plan(TimeGrid([0.2, 0.4], [0.05, 0.1])))
    analysis = analyze(
        acquired.counts, None, estimator, 5, optimizer="direct", verdict_samples=39, truth=acquired.truth
    )
    save(Models(analysis, acquired.truth), tmp_path / "models.npz")
    assert_same(load_analysis(tmp_path), analysis)
    assert_same(load_truth(tmp_path / "models.npz"), acquired.truth)
    assert load_analysis(str(tmp_path)).summary() == analysis.summary()
    with np.load(tmp_path / "models.npz", allow_pickle=False) as plain:
        assert all(plain[name].dtype != object for name in plain)
        np.testing.assert_array_equal(plain["analysis.maps.ptm"], analysis.maps.ptm)


@settings(max_examples=15)
@given(
    arrays(st.sampled_from([float, complex, bool, np.int64]), array_shapes(min_dims=0, min_side=0)),
    st.none() | st.text(),
    st.floats(),
)
def test_any_record_comes_back_and_memory_order_does_not_change_its_bytes(tmp_path_factory, values, text, number):
    folder = tmp_path_factory.mktemp("records")
    for order in "CF":
        record = New(values.copy(order), (Old(values),), {"a": Old(values)}, text, number)
        save(record, folder / order)
        assert_same(load(New, folder / order), record)
    assert (folder / "C").read_bytes() == (folder / "F").read_bytes()


def test_files_stay_readable_when_fields_are_added(tmp_path, caplog):
    save(Old(np.arange(3)), tmp_path / "old.npz")
    save(New(np.arange(3), text="more"), tmp_path / "new.npz")
    assert_same(load(New, tmp_path / "old.npz"), New(np.arange(3)))
    assert not caplog.text
    assert_same(load(Old, tmp_path / "new.npz"), Old(np.arange(3)))
    assert "Old.parts, Old.named, Old.text, Old.number, which this qlt does not know" in caplog.text


def test_a_renamed_field_keeps_its_data_at_any_depth(tmp_path, caplog):
    @dataclass(frozen=True)
    class Part:
        numbers: np.ndarray | None = field(default=None, metadata={"formerly": ("entries", "values")})

    @dataclass(frozen=True)
    class Renamed(New):
        parts: tuple[Part, ...] | None = None
        named: dict[str, Part] = field(default_factory=dict)

    values = np.arange(3)
    save(New(values, (Old(values), Old(-values)), {"a": Old(values)}), tmp_path / "old.npz")
    expected = Renamed(values, (Part(values), Part(-values)), {"a": Part(values)})
    assert_same(load(Renamed, tmp_path / "old.npz"), expected)
    assert not caplog.text


@pytest.mark.parametrize("function", [load_analysis, load_truth])
@pytest.mark.parametrize("path", [None, 3, b"out", ["out"], Old(np.arange(3)), "a\0b", "x" * 5000], ids=type)
def test_what_is_no_path_is_refused(function, path):
    with pytest.raises(QltError, match=r"path must name a run folder|cannot load"):
        function(path)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(storage, "ARCHIVE_FORMAT", 2)
        save(Old(np.arange(3)), tmp_path / "future.npz")
    with pytest.raises(QltError, match=r"format 2.*upgrade"):
        load(Old, tmp_path / "future.npz")


@given(st.integers(0, 2000), st.integers(1, 255), st.booleans())
def test_a_damaged_file_loads_unchanged_or_is_named(tmp_path_factory, position, flip, cut):
    path = tmp_path_factory.mktemp("damaged") / "models.npz"
    save(Old(np.arange(30)), path)
    content = bytearray(path.read_bytes())
    content[position % len(content)] ^= flip
    path.write_bytes(content[: position % len(content)] if cut else content)
    try:
        assert_same(load(Old, path), Old(np.arange(30)))
    except QltError as error:
        assert str(path) in str(error)


def test_a_missing_or_foreign_file_is_named(tmp_path):
    with pytest.raises(QltError, match=r"models\.npz: No such file"):
        load_analysis(tmp_path)
    np.savez(tmp_path / "models.npz", format=1, fields=np.array([{}], dtype=object))
    with pytest.raises(QltError, match="qlt did not write it"):
        load_analysis(tmp_path)


def test_a_warning_keeps_its_kind_in_a_file_and_in_a_worker(tmp_path):
    warnings = (Notice("drift", "T1 changes."), "A plain string.")
    save({"warnings": warnings}, tmp_path / "kept.npz")
    for back in (load(dict, tmp_path / "kept.npz")["warnings"], pickle.loads(pickle.dumps(warnings))):
        assert back == warnings and kinds(back) == ["drift", "other"]
