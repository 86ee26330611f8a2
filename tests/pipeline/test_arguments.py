import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from qlt.errors import QltError
from qlt.pipeline.command.arguments import for_hydra, quote


def value_of(override):
    value = OverridesParser.create().parse_overrides([override])[0].value()
    return OmegaConf.to_container(OmegaConf.create({"key": value}), resolve=True)["key"]


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"a1 é=,[]{}()'\"\\$:#\t", "${", "${seed}", "null"])).map("".join))
@example("\\${a}\\")
def test_any_text_survives_hydra_and_omegaconf(text):
    assert value_of(f"key={quote(text)}") == text


def test_an_existing_file_is_a_file_even_if_it_looks_like_an_override_or_a_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("T=5", "-20dB"):
        (tmp_path / name).touch()
    source, paths, seed = for_hydra(["T=5", "seed=5", "-20dB"])
    assert (source, value_of(paths), seed) == ("source=file", ["T=5", "-20dB"], "seed=5")


def test_the_value_of_a_flag_is_not_a_file():
    assert for_hydra(["--cfg", "job", "seed=1", "-cd", "conf"]) == ["seed=1", "--cfg", "job", "-cd", "conf"]


@pytest.mark.parametrize("name", ["007", "2026_01", "1e3", "résultats (2)", "a=b", "true"])
def test_a_folder_keeps_its_name(name):
    assert value_of(*for_hydra([f"output_dir={name}"])) == name


@pytest.mark.parametrize("override", ["source.path=a.csv,b.csv", "source.path=[a.csv,b.csv]", "output_dir=o/${seed}"])
def test_sweeps_lists_and_interpolations_are_left_to_hydra(override):
    assert for_hydra([override]) == [override]


def test_a_sweep_may_look_like_thousands_and_a_flag_may_be_shortened():
    assert for_hydra(["--multi", "shots=100,200"]) == ["shots=100,200", "--multi"]


def test_a_file_does_not_go_with_another_source():
    with pytest.raises(QltError, match="source=aer"):
        for_hydra(["counts.csv", "source=aer"])
