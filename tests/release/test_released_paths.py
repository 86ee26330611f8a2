"""How the old import paths behave. test_interface.py checks that none is missing."""

import pickle
import pkgutil
from dataclasses import replace
from importlib import import_module

import pytest

from qlt.estimators.generator.joint import Joint
from qlt.released.paths import MOVED, RENAMED
from qlt.report.text import wording
from qlt.report.views.view import View
from tests.pipeline.helpers import python
from tests.report.examples import example, undetermined_from, with_fit


def test_an_old_path_gives_the_very_class_even_to_a_pickle_or_a_star():
    starred = {}
    exec("from qlt.estimators.joint import *", starred)
    assert starred["Joint"] is pickle.loads(b"cqlt.estimators.joint\nJoint\n.") is Joint


@pytest.mark.slow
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


def test_the_warnings_that_a_release_stored_as_plain_strings_are_told_once_all_the_same():
    analysis = undetermined_from(with_fit(example()[0], p_value=0.0), 3, "too dark")
    stored = ("The device model fits poorly (χ² = 900).", "The generator is undetermined at t = 4: too dark.", "Odd.")
    assert wording.warnings(View(replace(analysis, warnings=stored))) == ["Odd."]


@pytest.mark.slow
def test_an_old_path_works_as_the_first_import_of_a_program(tmp_path):
    lines = (
        "from qlt.estimators.spam import fit_spam",
        "from qlt.inference import verdict, paper_steps",
        "import qlt.counts.reader",
        "print(fit_spam is qlt.fit_spam, verdict.check_divisibility is qlt.check_divisibility)",
        "print(qlt.counts.reader.read_counts is qlt.read_counts, paper_steps.Steps.__name__)",
    )
    assert python("-c", "\n".join(lines), cwd=tmp_path).stdout.split() == ["True", "True", "True", "ChosenStencils"]
