"""Our fit beside mgcv's bam, on the same simulated files: python -m benchmarks.against_mgcv [--quick]"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import gamm, logbook_file, measured, print_machine, print_row, print_table
from cpue_core import Logbook, analyse
from cpue_core.pipeline.preparation import Preparation

# Sets, vessels, and the fixed power if any.
CASES = ((5_000, 17, None), (100_000, 120, None), (1_000_000, 400, None), (1_000_000, 400, 1.4))
AGREEMENT = 0.01


def time_ours(path: str, repeats: int, power: float | None) -> None:
    """From the records in memory to the index with its errors. Each repeat starts with nothing remembered."""
    recipe, seconds = gamm(power=power), []
    for _ in range(repeats):
        logbook = Logbook(path)
        assert Preparation(logbook, recipe).dataset
        start = time.perf_counter()
        index = analyse(logbook, recipe).index["index"]
        seconds.append(time.perf_counter() - start)
        del logbook
    print(json.dumps({"seconds": statistics.median(seconds), "index": index.tolist()}))


def main(quick: bool) -> None:
    print_machine()
    subprocess.run(["Rscript", "-e", "cat(sessionInfo()$BLAS, '\\n\\n')"], check=True)
    print_table(
        [
            "Sets, vessels",
            "Power",
            "bam (threads)",
            "Ours",
            "Faster by",
            "bam memory",
            "Our memory",
            "Indices differ by",
        ]
    )
    with tempfile.TemporaryDirectory() as folder:
        for records, vessels, power in CASES[: 2 if quick else None]:
            path, fixed = logbook_file(Path(folder), records, vessels), [str(power)] if power else []
            repeats = "5" if records < 10_000 else "1"
            # mgcv's own threads and OpenBLAS's hinder each other, so each is tried alone.
            script = ["Rscript", str(Path(__file__).with_name("bam.R")), str(path)]
            runs = {
                name: measured(["env", f"OPENBLAS_NUM_THREADS={blas}", *script, own, repeats, *fixed])
                for name, own, blas in (("one", "1", 1), ("two of mgcv's", "2", 1), ("two of the BLAS's", "1", 2))
            }
            threads = min(runs, key=lambda n: runs[n]["seconds"])
            r, ours = runs[threads], measured([sys.executable, "-m", __spec__.name, path, max(repeats, "3"), *fixed])
            gap = np.abs(np.divide(ours["index"], r["index"]) - 1).max()
            print_row(
                [
                    f"{records:,}, {vessels}",
                    power or "estimated",
                    f"{r['seconds']:.3g} s ({threads})",
                    f"{ours['seconds']:.2g} s",
                    f"{r['seconds'] / ours['seconds']:.1f}×",
                    f"{r['memory']:,.0f} MB",
                    f"{ours['memory']:,.0f} MB",
                    f"{gap:.3%}",
                ]
            )
            if gap > AGREEMENT:
                sys.exit(f"The indices differ by more than {AGREEMENT:.0%}.")


if __name__ == "__main__":
    if len(sys.argv) > 2:
        time_ours(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]) if sys.argv[3:] else None)
    else:
        main("--quick" in sys.argv)
