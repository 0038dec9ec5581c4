"""How fast `unbunch replay` is, as ratios within one run.

    python benchmarks/replay.py EVENTS.csv[.gz] [--method M] [--only cpu|jobs|scaling]

cpu      the whole command's CPU time, over that of csv.DictReader parsing each row's time
jobs     the wall time of --jobs 1 over --jobs 2, whose output must be the same bytes. That needs two
         idle cores, so it also gives the ratio that the CPU times of the command and its workers imply
scaling  the CPU time and memory for ten copies of a part of the file, a week apart, over those for one
"""

import argparse
import csv
import gzip
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

SCALING_ROWS = 40_000
MEASURED = """
import os, resource
from unbunch.cli.main import main
try:
    main()
finally:
    times = os.times()
    print(sum(times[:2]), sum(times[2:4]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


class Cost(NamedTuple):
    cpu_s: float
    workers_cpu_s: float
    wall_s: float
    peak_mb: float


def rows_of(path: Path) -> Iterator[dict[str, str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        yield from csv.DictReader(file)


def bare_read_cpu_s(path: Path) -> float:
    started = time.process_time()
    for row in rows_of(path):
        datetime.fromisoformat(row["arrival_time"])
    return time.process_time() - started


def replay(path: Path, out: Path, *flags: str) -> Cost:
    command = [sys.executable, "-c", MEASURED, "replay", str(path), "--out", str(out), *flags]
    started = time.monotonic()
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    own_s, workers_s, peak = map(float, printed.split()[-3:])
    peak_mb = peak / (1024**2 if sys.platform == "darwin" else 1024)
    return Cost(own_s + workers_s, workers_s, time.monotonic() - started, peak_mb)


def write_weeks(source: Path, path: Path, weeks: int, rows: int) -> None:
    """Whole routes, up to about `rows` rows, and then the same again each week."""
    sizes: dict[str, int] = {}
    for row in rows_of(source):
        sizes[row["route_id"]] = sizes.get(row["route_id"], 0) + 1
    routes: list[str] = []
    while sizes and rows > 0:
        routes.append(min(sizes))
        rows -= sizes.pop(routes[-1])
    part = [row for row in rows_of(source) if row["route_id"] in routes]
    days = [date.fromisoformat(row["service_date"]) for row in part]
    step = timedelta(weeks=(max(days) - min(days)).days // 7 + 1)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(part[0]))
        writer.writeheader()
        for week in range(weeks):
            for row, day in zip(part, days, strict=True):
                arrival = datetime.fromisoformat(row["arrival_time"]) + week * step
                writer.writerow(
                    row | {"service_date": str(day + week * step), "arrival_time": arrival.isoformat()}
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("events", type=Path)
    parser.add_argument("--method")
    parser.add_argument("--only", choices=["cpu", "jobs", "scaling"])
    args = parser.parse_args()
    flags = ["--method", args.method] if args.method else []
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if args.only != "scaling":
            before_s = bare_read_cpu_s(args.events)
            one = replay(args.events, folder / "1", *flags)
            bare_s = (before_s + bare_read_cpu_s(args.events)) / 2
            print(
                f"cpu      {one.cpu_s / bare_s:.1f} times a bare read "
                f"({one.cpu_s:.1f} s and {bare_s:.1f} s), in {one.peak_mb:.0f} MB"
            )
        if args.only in (None, "jobs"):
            two = replay(args.events, folder / "2", *flags, "--jobs", "2")
            if any(
                path.read_bytes() != (folder / "2" / path.name).read_bytes()
                for path in (folder / "1").iterdir()
            ):
                sys.exit("--jobs 2 wrote different output")
            implied = one.cpu_s / (two.cpu_s - two.workers_cpu_s / 2)
            print(
                f"jobs     {one.wall_s / two.wall_s:.2f} times as fast "
                f"({one.wall_s:.1f} s and {two.wall_s:.1f} s, on {two.cpu_s / two.wall_s:.2f} cores); "
                f"CPU times imply {implied:.2f} ({two.cpu_s - two.workers_cpu_s:.1f} s is serial)"
            )
        if args.only in (None, "scaling"):
            costs = []
            for weeks in (1, 10):
                write_weeks(args.events, folder / "weeks.csv", weeks, SCALING_ROWS)
                costs.append(replay(folder / "weeks.csv", folder / "weeks", *flags))
            small, large = costs
            print(
                f"scaling  {large.cpu_s / small.cpu_s:.1f} times the CPU for ten times the rows "
                f"({small.cpu_s:.1f} s and {large.cpu_s:.1f} s), "
                f"in {small.peak_mb:.0f} and {large.peak_mb:.0f} MB"
            )


if __name__ == "__main__":
    main()
