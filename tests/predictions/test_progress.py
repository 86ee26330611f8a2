"""Work that can take long counts its steps, up to the total that it announced."""

import pytest

import qlt
from qlt import progress
from tests.counts.samples import ROWS, read, text
from tests.predictions.models import PAIR, exact_fit


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "work",
    [
        lambda _: qlt.error_budget(exact_fit(*PAIR), 2),
        lambda _: qlt.choose_sequence(exact_fit(*PAIR), 2, 0.01),
        lambda _: qlt.predict(exact_fit(*PAIR), 2, "Z-Z-", "ZZ"),
        lambda _: qlt.make_plan(qlt.Guess(30, 18), 10**5),
        lambda folder: read(folder, text(ROWS)),
    ],
    ids=["budget", "pulses", "prediction", "plan", "reading"],
)
def test_a_bar_runs_to_its_end(work, tmp_path, monkeypatch):
    ended, close = [], progress.tqdm.close

    def record(bar):
        ended.extend([] if bar.disable else [(bar.n, bar.total)])
        close(bar)

    monkeypatch.setattr(progress.tqdm, "close", record)
    with qlt.show_progress():
        work(tmp_path)
    assert ended and all(count == total > 0 for count, total in ended)
