import gc
import os
from pathlib import Path

import pytest

# Before NumPy loads: the matrices are small, and the tests run in parallel.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["DVC_NO_ANALYTICS"] = "true"

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """One process holds torch, Qiskit and MLflow here, and each full collection would walk through all of them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def belem():
    """The folder of Kristian Wold's counts from ibmq_belem, which are not ours to ship."""
    folder = Path(os.environ.get("QLT_BELEM_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "belem_3q_subset.csv").exists():
        pytest.skip("QLT_BELEM_DATA does not name the folder of the ibmq_belem counts")
    return folder
