"""The dashboard, with two hooks that work through files in its folder.

It writes `spilled` whenever it makes a temporary file, even one that is deleted at once. While `hold` exists, the
fit of a field stays at its present step, so that a test can cancel it however quick the fit is.
"""

import sys
import time
from pathlib import Path

from cpue_core import cli
from cpue_core.support import progress

listening = progress.listening


def note_temporary_file(event, _arguments):
    if event.startswith("tempfile.mks"):
        Path("spilled").touch()


def listening_and_holding(listener):
    def hold(rounds):
        listener(rounds)
        while Path("hold").exists():
            time.sleep(0.2)
            listener(rounds)

    return listening(hold)


if __name__ == "__main__":
    sys.addaudithook(note_temporary_file)
    progress.listening = listening_and_holding
    cli.main()
