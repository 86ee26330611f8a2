"""``pytest.warns`` for the kind of a notice."""

from contextlib import contextmanager

import pytest

from qlt.notices import of_kind


@contextmanager
def warns(kind, *named):
    """Expects a warning of this kind whose text holds every name or number in ``named``."""
    with pytest.warns(UserWarning) as caught:
        yield
    found = of_kind(kind, (each.message.args[0] for each in caught))
    assert any(all(name in text for name in named) for text in found), [str(each.message) for each in caught]
