from dataclasses import replace

from qlt.inference.results import Verdict
from qlt.report.tables.comparison import comparison_table
from tests.report.examples import drifting, example, with_fit


def lines(jobs):
    return [" ".join(line.split()) for line in comparison_table(jobs).splitlines()]


def test_jobs_stand_in_one_column_whatever_their_time_unit():
    first, second = example(2)[0], example(2, time_unit="s", microsecond=1e-6)[0]
    second = replace(with_fit(second, p_value=0.0), verdict=Verdict("non_markovian", ""))
    assert lines({"0 a": first, "1 b": second})[1:6] == [
        "job memory qubit T1 (µs) T2* (µs) detuning (kHz) ZZ (kHz)",
        "0 a not seen 1 50.0 ± 2.0 100.0 ± 2.0 95 ± 5 -57 ± 5",
        "2 25.0 ± 2.0 50.0 ± 2.0 191 ± 5",
        "1 b yes 1* 50.0 ± 2.0 100.0 ± 2.0 95 ± 5 -57 ± 5",
        "2* 25.0 ± 2.0 50.0 ± 2.0 191 ± 5",
    ]


def test_jobs_of_different_shapes_share_a_table():
    one = example(1)[0]
    table = lines({"0": replace(one, markovian_fit=None), "1": drifting(one), "2": example(3)[0]})
    assert table[2] == "0 not seen" and table[3].startswith("1 not seen yes 1 50.0")
    assert table[6].startswith("3 16.7") and table[6].endswith("2-3: 0 ± 5")
