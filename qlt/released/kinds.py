"""The kinds of the warnings that releases stored as plain strings, as far as a report sorts by them."""

from qlt.notices import Notice

_BEGINNINGS = {
    "Assumed": "assumed",
    "Little of the decay was seen": "t1_beyond_waits",
    "On an idling device, these settings and times do not determine": "unmeasured_numbers",
    "Only the device model takes the rows with a virtual detuning": "device_model_only",
    "T2 lies far beyond the last wait": "t2_beyond_waits",
    "The counts leave open": "unidentifiable",
    "The data cannot rule out an alias": "alias",
    "The device model fits poorly": "poor_device_fit",
    "The echo's T2 lies far beyond the last wait": "t2_beyond_waits",
    "The generator is undetermined": "undetermined_generator",
    "The maps, the generator and the verdict need counts": "device_model_only",
    "The maps, the generator and the verdict need free waits": "no_free_waits",
    "There is no device model": "no_device_model",
}


def kind_of_any(warning: str) -> str | None:
    """Return the kind of a ``Notice``, or the one that today's qlt gives to the words of an older warning.

    >>> kind_of_any("The counts leave open T1."), kind_of_any("The fit of the maps did not converge."), kind_of_any("")
    ('unidentifiable', 'not_converged', None)
    """
    if isinstance(warning, Notice):
        return warning.kind
    known = (kind for beginning, kind in _BEGINNINGS.items() if warning.startswith(beginning))
    return next(known, "not_converged" if "converge" in warning else None)
