"""Fits the two networks."""

import numpy as np
from scipy.special import expit

from unbunch.engine.forecast.adaptive import ALARM_SIZES, INPUTS, MISS_COSTS, STOP_SIZES, Net, Singles, slopes
from unbunch.outcomes import SHORTEST_LEAD_S

_FALSE_ALARM_COST = 0.55
"""In hits. F1 is highest when this is about F1 / (2 - F1)."""
_GOOD_LEAD_S = 500.0
_LEAD_BONUS = 0.55
"""A hit is worth up to this share more with a longer lead than that, and less with a shorter one."""
_SAFE_LEAD_S = SHORTEST_LEAD_S + 60
"""A hit with less lead than this is lost to a minute's delay in the feed and on the radio."""


class Adam:
    """Kingma and Ba (2015), with weight decay, and a rate that rises briefly and falls to nothing."""

    def __init__(self, weights: Singles, rate: float, decay: float, steps: int) -> None:
        self._weights, self._rate, self._decay, self._steps = weights, rate, decay, steps
        self._mean = np.zeros_like(weights)
        self.squares = np.zeros_like(weights)
        self._taken = 0

    def step(self, gradient: Singles) -> None:
        self._taken += 1
        rate = self._rate * min(self._taken / 30, 1 - self._taken / (self._steps + 1))
        self._mean += 0.1 * (gradient - self._mean)
        self.squares += max(0.002, 1 / self._taken) * (gradient * gradient - self.squares)
        self._weights -= rate * (self._mean / (np.sqrt(self.squares) + 1e-8) + self._decay * self._weights)


def fit_stops(examples: Singles, generator: np.random.Generator, epochs: int = 6) -> tuple[Net, Singles]:
    """The stop model, and its usual squared gradients."""
    net, batch = Net.untrained(STOP_SIZES, generator), 512
    steps = max(epochs * len(examples) // batch, 1)
    adam = Adam(net.weights, rate=4e-3, decay=0.02, steps=steps)
    for _ in range(steps):
        chosen = examples[generator.integers(len(examples), size=batch)]
        values = net.forward(chosen[:, :INPUTS])
        adam.step(net.gradient(values, slopes(values[-1], chosen[:, INPUTS:])))
    return net, adam.squares


def rewards(leads_s: Singles) -> Singles:
    """What a first alarm with each lead earns, for each cost of a miss. A late one earns nothing."""
    worth = 1 + _LEAD_BONUS * np.tanh((leads_s - _GOOD_LEAD_S) / 60)
    earned = np.select([leads_s >= _SAFE_LEAD_S, leads_s >= SHORTEST_LEAD_S], [worth, 0.7 * worth], 0)
    lost = -_FALSE_ALARM_COST / np.array(MISS_COSTS)
    return np.where(np.isnan(leads_s)[:, None], lost, earned[:, None]).astype(np.float32)


def gains(logits: Singles, earned: Singles) -> Singles:
    """The slope of a pair's expected reward for each step's log-odds of raising the alarm there.

    The axes are step, pair and cost. Steps past a pair's end have log-odds of minus infinity.
    """
    chances = expit(logits)
    later = np.zeros_like(earned)
    for step in reversed(range(len(logits) - 1)):
        later[step] = later[step + 1] + chances[step + 1] * (earned[step + 1] - later[step + 1])
    unraised = np.cumprod(1 - chances, axis=0)
    derivatives: Singles = unraised * chances * (earned - later)
    return derivatives


def fit_alarm(
    stories: list[tuple[Singles, Singles]], generator: np.random.Generator, epochs: int = 10
) -> Net:
    """The alarm model: log loss for the chance of a hit, and expected reward for raising the alarm."""
    rows, leads_s = (np.concatenate(part) for part in zip(*stories, strict=True))
    lengths = np.array([len(leads) for _, leads in stories])
    starts, earned, batch = lengths.cumsum() - lengths, rewards(leads_s), 256
    net = Net.untrained(ALARM_SIZES, generator, output_bias=-3)
    steps = max(epochs * len(stories) // batch, 1)
    adam = Adam(net.weights, rate=1e-2, decay=0.05, steps=steps)
    for _ in range(steps):
        pairs = generator.integers(len(stories), size=batch)
        places = np.arange(lengths[pairs].max())[:, None]
        is_step = places < lengths[pairs]
        chosen = (starts[pairs] + places)[is_step]
        values = net.forward(rows[chosen])
        logits = np.full((*is_step.shape, earned.shape[1]), -np.inf, dtype=np.float32)
        padded = np.zeros_like(logits)
        logits[is_step], padded[is_step] = values[-1][:, 1:], earned[chosen]
        derivatives = np.empty_like(values[-1])
        derivatives[:, 0] = 0.02 * (expit(values[-1][:, 0]) - (leads_s[chosen] >= SHORTEST_LEAD_S))
        derivatives[:, 1:] = -gains(logits, padded)[is_step]
        adam.step(net.gradient(values, derivatives / np.float32(batch)))
    return net
