"""``Notice``: a warning that has a kind, so that programs and tests need not match its English."""

from collections.abc import Iterable

UNKNOWN_KIND = "other"
"""The kind of a plain string, such as a warning that a release stored before there were kinds."""


class Notice(str):
    """The sentence of a warning, with a ``kind`` that stays the same when the sentence is reworded.

    >>> notice = Notice("drift", "T1 changes from job to job.")
    >>> notice, notice.kind, kinds([reworded(notice, f"q3: {notice}"), "A plain string."])
    ('T1 changes from job to job.', 'drift', ['drift', 'other'])
    """

    kind: str

    def __new__(cls, kind: str, text: str) -> "Notice":
        notice = super().__new__(cls, text)
        notice.kind = kind
        return notice

    def __reduce__(self) -> tuple[type["Notice"], tuple[str, str]]:
        return Notice, (self.kind, str(self))


def kind_of(warning: str) -> str:
    return warning.kind if isinstance(warning, Notice) else UNKNOWN_KIND


def kinds(warnings: Iterable[str]) -> list[str]:
    return [kind_of(warning) for warning in warnings]


def of_kind(kind: str, warnings: Iterable[str]) -> list[str]:
    return [warning for warning in warnings if kind_of(warning) == kind]


def reworded(warning: str, text: str) -> Notice:
    """Return ``text`` as a warning of the same kind as ``warning``."""
    return Notice(kind_of(warning), text)
