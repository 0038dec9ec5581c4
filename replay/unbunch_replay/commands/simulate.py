"""unbunch simulate"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    events: Annotated[Path, typer.Option(help="Write the stop events of uncontrolled days to this CSV.")],
    seed: Annotated[
        int, typer.Option(min=0, help="The first day's seed; each later day takes the next.")
    ] = 1,
    days: Annotated[int, typer.Option(min=1, max=1000, help="How many days to simulate.")] = 1,
) -> None:
    """Simulate buses and riders."""
    from unbunch_replay.simulator.builtin import built_in_lines
    from unbunch_replay.simulator.day import run_day
    from unbunch_replay.simulator.export import write_stop_events

    lines = built_in_lines()
    count = write_stop_events((run_day(line, seed + n, n) for n in range(days) for line in lines), events)
    print(f"Wrote {count:,} simulated stop events to {events}")
