"""The command, beside the time that Python takes to import pandas and scipy: python -m benchmarks.command"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import gamm, logbook_file, print_machine, print_row, print_table

REPEATS = 11
# `import scipy` loads none of its parts, so those that any fit needs are named.
FLOOR = "import pandas, scipy.linalg, scipy.sparse, scipy.special"


def main(folder: Path) -> None:
    (folder / "gamm.toml").write_text(gamm().to_toml())
    cpue = [sys.executable, "-m", "cpue_core"]
    run = [*cpue, "run", str(folder / "gamm.toml"), str(logbook_file(folder, 5_000, 17)), "--out", str(folder / "out")]
    commands = {
        f"`{FLOOR}`": [sys.executable, "-c", FLOOR],
        "`import pandas, scipy` alone": [sys.executable, "-c", "import pandas, scipy"],
        "`cpue --help`": [*cpue, "--help"],
        "`cpue run`": run,
        "`cpue run --bundle`": [*run, "--bundle"],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    # In turn, so that a slow minute of the machine's affects all alike.
    for _ in range(REPEATS):
        for name, command in commands.items():
            start = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            seconds[name].append(time.perf_counter() - start)
    print_table(["Command", "Time"])
    for name, times in seconds.items():
        print_row([name, f"{statistics.median(times):.2f} s"])


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
