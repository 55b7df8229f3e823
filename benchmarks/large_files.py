"""The time and memory of reading a large Touchstone file, and of refusing a table that is too large."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PORTS, POINTS, ROWS = 16, 25_000, 2_100_000
# Each call runs in a process of its own, so that the peak is its own. Linux gives that in kilobytes.
MEASURE = """
import contextlib, resource, sys, time
import numpy, skrf.io, tangentia as tg
tg.as_system(1), tg.plugin.method_names(tg.FileFormat)
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
path, before, start = sys.argv[1], peak(), time.process_time()
with contextlib.suppress(tg.errors.FileFormatError):
    {call}
print(time.process_time() - start, peak() - before)
"""


def measured(call: str, path: Path) -> list[float]:
    printed = subprocess.check_output([sys.executable, "-c", MEASURE.format(call=call), path])
    return list(map(float, printed.split()))


def write_files(network: Path, table: Path) -> None:
    lines = np.random.default_rng(0).standard_normal((PORTS**2 // 4, 8))
    record = "".join(" ".join(f"{each:.7e}" for each in line) + "\n" for line in lines)
    with network.open("w") as file:
        file.write("# Hz S RI R 50\n")
        file.writelines(f"{k + 1} {record}" for k in range(POINTS))
    with table.open("w") as file:
        file.write("w,re,im,re2,im2\n")
        file.writelines(f"{k}.5,1.25,2.5,3.5,4.5\n" for k in range(ROWS))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        network, table = Path(folder) / f"network.s{PORTS}p", Path(folder) / "table.csv"
        write_files(network, table)
        print("| job | CPU, s | memory, MB | peer | time over the peer's | memory over the peer's |")
        print("|---|---|---|---|---|---|")
        for job, path, peer, call in (
            (f"read {PORTS} ports at {POINTS:,} points", network, "scikit-rf", "skrf.io.Touchstone(path)"),
            (
                f"refuse {5 * ROWS:,} cells",
                table,
                "`loadtxt`",
                "numpy.loadtxt(path, delimiter=',', skiprows=1)",
            ),
        ):
            (seconds, memory), theirs = measured("tg.load(path)", path), measured(call, path)
            ratios = f"{seconds / theirs[0]:.2f} | {memory / theirs[1]:.2f}"
            print(f"| {job} | {seconds:.2g} | {memory:.0f} | {peer} | {ratios} |")


if __name__ == "__main__":
    main()
