"""How the old import paths behave. test_interface.py checks that none is missing."""

import pickle
import pkgutil
from importlib import import_module

import pytest

from qlt.estimators.generator.joint import Joint
from qlt.released.paths import MOVED, RENAMED
from tests.pipeline.helpers import python


def test_an_old_path_gives_the_very_class_even_to_a_pickle_or_a_star():
    starred = {}
    exec("from qlt.estimators.joint import *", starred)
    assert starred["Joint"] is pickle.loads(b"cqlt.estimators.joint\nJoint\n.") is Joint


def test_every_entry_leads_somewhere():
    for old, homes in MOVED.items():
        for home in homes:
            assert set(import_module(f"qlt.{old}").__all__) & set(vars(import_module(f"qlt.{home}")))
    for old, names in RENAMED.items():
        for name, target in names.items():
            assert pkgutil.resolve_name(f"qlt.{old}:{name}") is pkgutil.resolve_name(f"qlt.{target}")


@pytest.mark.parametrize("line", ["from qlt.estimators.joint import nothing", "import qlt.estimators.nothing"])
def test_what_never_was_is_still_an_import_error(line):
    with pytest.raises(ImportError, match="nothing"):
        exec(line)


def test_an_old_path_works_as_the_first_import_of_a_program(tmp_path):
    lines = (
        "from qlt.estimators.spam import fit_spam",
        "from qlt.inference import verdict, paper_steps",
        "import qlt.counts.reader",
        "print(fit_spam is qlt.fit_spam, verdict.check_divisibility is qlt.check_divisibility)",
        "print(qlt.counts.reader.read_counts is qlt.read_counts, paper_steps.Steps.__name__)",
    )
    assert python("-c", "\n".join(lines), cwd=tmp_path).stdout.split() == ["True", "True", "True", "ChosenStencils"]
