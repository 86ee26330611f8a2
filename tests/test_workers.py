"""However qlt ends, it leaves no worker behind."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from filelock import FileLock

PROGRAM = """
import os, time
from filelock import FileLock
from joblib import delayed
from qlt.pipeline.command.failures import exit_with_message, terminated_like_ctrl_c
from qlt.workers import in_workers

def work(name):
    with FileLock(name):
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(60)

with terminated_like_ctrl_c(), exit_with_message():
    list(in_workers(map(delayed(work), "ab"), 2))
"""


@pytest.mark.skipif(os.name != "posix", reason="it needs signals")
@pytest.mark.parametrize(("ending", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_the_workers_end_with_their_parent(tmp_path, ending, status):
    """Each worker holds a lock, which only its death releases."""
    with subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=tmp_path, stdout=subprocess.PIPE) as parent:
        workers = [int(parent.stdout.readline()) for _ in "ab"]
        parent.send_signal(getattr(signal, ending))
        try:
            assert parent.wait(30) == status
            for name in "ab":
                FileLock(tmp_path / name).acquire(timeout=20)
        except BaseException:
            for worker in workers:
                with suppress(ProcessLookupError):
                    os.kill(worker, signal.SIGKILL)
            raise
