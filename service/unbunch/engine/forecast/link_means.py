"""Running means of link times by hour of the day: the day-ahead table that needs no fitting."""

from dataclasses import dataclass, field

from unbunch.engine.track.network import Link

_MEMORY = 0.02


@dataclass(slots=True)
class Mean:
    count: int = 0
    seconds: float = 0.0

    def add(self, seconds: float) -> None:
        self.count += 1
        self.seconds += (seconds - self.seconds) * max(1 / self.count, _MEMORY)


@dataclass(slots=True)
class LinkMeans:
    all_day: dict[int, Mean] = field(default_factory=dict)
    by_hour: dict[int, dict[int, Mean]] = field(default_factory=dict)

    def seconds(self, link: Link, hour: int) -> float:
        """The hour's mean, with the day's mean counted as one more trip so that a lone trip can't set it."""
        day = self.all_day.get(link.number)
        if day is None:
            return link.usual_s
        mean = self.by_hour[link.number].get(hour)
        return day.seconds if mean is None else (mean.count * mean.seconds + day.seconds) / (mean.count + 1)

    def learn(self, link: Link, hour: int, seconds: float) -> None:
        self.all_day.setdefault(link.number, Mean()).add(seconds)
        self.by_hour.setdefault(link.number, {}).setdefault(hour, Mean()).add(seconds)

    def reset(self, link: Link) -> None:
        self.all_day.pop(link.number, None)
        self.by_hour.pop(link.number, None)
