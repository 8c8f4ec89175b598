"""A process that cancels a driver's jobs and deletes its key, however the driver ends.

Running workers exit when they lose their scheduler, but those in the queue would wait on. The
driver writes its jobs' ids to a pipe, and the janitor acts on the last line when the pipe closes.
"""

from __future__ import annotations

import shutil
import signal
import sys
from collections import deque

from distsamp.execution.batch.systems import SYSTEMS


def main(kind: str, secrets: str) -> None:
    for number in (signal.SIGTERM, signal.SIGUSR1):  # a batch system signals a job's every process
        signal.signal(number, signal.SIG_IGN)
    last = deque((line for line in sys.stdin if line.endswith("\n")), maxlen=1)
    shutil.rmtree(secrets, ignore_errors=True)
    SYSTEMS[kind].cancel("".join(last).split())


if __name__ == "__main__":
    main(*sys.argv[1:])
