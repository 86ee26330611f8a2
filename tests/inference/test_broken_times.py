from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.models import Scenario, explicit, transmons
from qlt.inference.groundwork import without_times
from qlt.notices import kinds
from qlt.report.views.residuals import map_residuals
from qlt.sources.flaws import Flaws

TIMES = np.arange(1, 9) / 2
FAULTS = {"broken_counts", "overdispersion", "poor_map_fit", "poor_device_fit"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "broken", "lost"), [("joint", 2, [2]), ("local", 4, [4]), ("paper", 1.5, [1, 1.5])]
)
def test_a_broken_time_is_listed_and_changes_nothing_else(estimator, broken, lost):
    source = replace(transmons(1), flaws=Flaws(broken_times=(broken,)))
    counts = Scenario(source, explicit(TIMES), 4096).acquire(0).counts
    options = {"estimator": estimator, "bootstrap": 2, "optimizer": "direct", "verdict_samples": 39}
    result = qlt.analyze(counts, **options)
    assert result.maps.times.tolist() == TIMES.tolist()
    assert TIMES[result.maps.chi2 > 20 * result.maps.dof].tolist() == [broken]
    assert result.times[np.isnan(result.generators[:, 1, 1])].tolist() == lost
    assert [kind for kind in kinds(result.warnings) if kind in FAULTS] == ["broken_counts"]
    residuals = map_residuals(result, counts)
    assert residuals.by_time.max() > 10 > 2 * residuals.by_setting.max()
    assert result.verdict.result == "not_detected"
    known = ~np.isin(result.times, lost)
    without = qlt.analyze(without_times(counts, np.array([broken])), result.times[known], **options | {"bootstrap": 0})
    np.testing.assert_allclose(result.generators[known], without.generators, atol=1e-9)
