"""The `racnet` command. This file imports next to nothing, so that Ctrl-C is handled at once."""

import os
import signal
import sys
from time import monotonic


def main() -> None:
    started_at = monotonic()
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    # Our matrices are small, and a pool of BLAS threads only takes time from the fleet.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from .exit_status import run_command

    sys.exit(run_command(started_at))
