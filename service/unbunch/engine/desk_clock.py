"""A desk's clock. It follows its routes as a route's follows its buses: one wrong clock can't move it."""

from dataclasses import dataclass, field

_MOST_APART_S = 300.0
_REPORTING_WITHIN_S = 180.0
_ALONE_FOR_S = 600.0


@dataclass(slots=True)
class Stray:
    """A route whose clock is far from the desk's."""

    now_s: float
    since_s: float
    """From then, by its own clock, no route has moved the desk's from `desk_s`."""
    desk_s: float


@dataclass(slots=True)
class DeskClock:
    now_s: float | None = None
    agreeing: dict[str, float] = field(default_factory=dict)
    """Each route's clock, as of its latest event."""
    strays: dict[str, Stray] = field(default_factory=dict)

    def follow(self, route_id: str, route_s: float) -> None:
        if self.now_s is not None and abs(route_s - self.now_s) > _MOST_APART_S:
            self.agreeing.pop(route_id, None)
            if not self._is_outvoted(route_id, route_s, self.now_s):
                return
            for other in self._near(route_s):
                self.agreeing[other] = self.strays.pop(other).now_s
            self.now_s = None
        self.strays.pop(route_id, None)
        self.agreeing[route_id] = route_s
        self.now_s = route_s if self.now_s is None else max(self.now_s, route_s)

    def forget(self, route_id: str) -> None:
        self.agreeing.pop(route_id, None)
        self.strays.pop(route_id, None)

    def _is_outvoted(self, route_id: str, route_s: float, now_s: float) -> bool:
        """By more routes than keep the desk's time, or by one that goes on while no other reports."""
        stray = self.strays.get(route_id)
        if stray is None or stray.desk_s != now_s or not 0 <= route_s - stray.now_s <= 2 * _ALONE_FOR_S:
            stray = self.strays[route_id] = Stray(route_s, route_s, now_s)
        stray.now_s = route_s
        against = sum(abs(now_s - other_s) <= _REPORTING_WITHIN_S for other_s in self.agreeing.values())
        is_only_route = not self.agreeing and len(self.strays) == 1
        # A quiet spell of a few minutes needs no second voice, unless other routes were reporting.
        is_after_a_lull = not against and 0 < route_s - now_s <= 2 * _ALONE_FOR_S
        return (
            is_only_route
            or is_after_a_lull
            or len(self._near(route_s)) > max(against, 1)
            or route_s - stray.since_s >= _ALONE_FOR_S
        )

    def _near(self, time_s: float) -> list[str]:
        return [name for name, stray in self.strays.items() if abs(stray.now_s - time_s) <= _MOST_APART_S]
