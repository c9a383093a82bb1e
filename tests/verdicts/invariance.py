"""Seeded runs of the models in other units, between other bounds, in either direction and with other first steps.

Each must give the events of the model's plain run, which the tests compare with independent values.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from cases import COMM
from equations import MODELS
from posing import Posed, Units

# The Hopf point from which orbits start, and bounds that keep them from a homoclinic end or a cascade.
ORBITS = {
    "selkov": (0, (0.1, 1.2)),
    "goodwin": (0, (2.0, 14.0)),
    "roessler": (0, (0.05, 0.36)),
    "rosenzweig_macarthur": (0, (5000.0, 10000.0)),
    "morris_lecar": (0, (60.0, 150.0)),
    "two_reactions": (0, (0.1, 0.3)),
    "hastings_powell": (0, (2.0, 2.4)),
    "brusselator": (0, (4.0, 5.6)),
    "tube": (0, (0.16, 0.173)),
}


@dataclass(frozen=True)
class Run:
    """What is left of a branch in the model's own units."""

    values: list
    events: list  # (number of the point, kind, multiplicity)
    points: list
    stop: str

    @classmethod
    def of(cls, posed, branch):
        events = [(k, point.kind, point.multiplicity) for k, point in enumerate(branch) if point.kind]
        return cls([posed.value(point) for point in branch], events, list(branch), branch.stop_reason)


@cache
def plain_steady(name):
    posed = Posed(MODELS[name])
    return Run.of(posed, posed.steady())


@cache
def plain_orbits(name):
    number, bounds = ORBITS[name]
    hopf = [point for point in plain_steady(name).points if point.kind == "hopf"][number]
    posed = Posed(MODELS[name])
    return Run.of(posed, posed.orbits(hopf, bounds=bounds))


def events_within(run, numbers, bounds):
    """Those that a branch meets along these points, before it leaves the bounds."""
    found = []
    for k in numbers:
        if not bounds[0] <= run.values[k] <= bounds[1]:
            break
        found += [(run.values[k], kind, multiplicity) for number, kind, multiplicity in run.events if number == k]
    return found


class Variant:
    """One in four is a branch of orbits."""

    def __init__(self, seed):
        self.chance = chance = np.random.default_rng([seed, 1])
        self.has_orbits = seed % 4 == 0
        self.name = str(chance.choice(list(ORBITS if self.has_orbits else MODELS)))
        self.model = MODELS[self.name]
        self.units = Units.random(chance, len(self.model.guess))
        self.kind = "ode" if chance.random() < 0.6 or self.model.fluxes else (2, 1)
        self.step = 10 ** chance.uniform(-2.5, -0.7) if chance.random() < 0.6 else None

    def __repr__(self):
        return f"{self.name}{' orbits' * self.has_orbits}"

    def run(self):
        """The Posed model, its branch, the events that this must have, and their tolerance."""
        return self._orbits() if self.has_orbits else self._steady()

    def _posed_at(self, plain, start):
        # The diffusion must outrun the model's fastest instability, whatever its unit of time.
        fastest = max(abs(point.eigenvalues[0].real) for point in plain.points)
        posed = Posed(self.model, self.units, self.kind, 100 * fastest, **{self.model.name: plain.values[start]})
        values = plain.points[start].state.dat.data_ro
        return posed, values if self.model.fluxes else max(COMM.allgather(values.tolist()), key=len)[0]

    def _bounds(self, limits, inside):
        low, high = limits
        shares = self.chance.uniform(0, 0.9, 2) * (self.chance.random(2) < 0.6)
        return low + shares[0] * (inside - low), high - shares[1] * (high - inside)

    @staticmethod
    def _up_to_start(bounds, plain, start):
        """The plain run, which goes upwards, knows nothing of the events behind its first point."""
        return max(bounds[0], min(plain.values[: start + 1])), bounds[1]

    def _steady(self):
        plain = plain_steady(self.name)
        ordinary = [k for k, point in enumerate(plain.points) if not point.kind]
        start = int(self.chance.choice([ordinary[0], ordinary[-1], self.chance.choice(ordinary)]))
        is_loop = plain.stop == "closed"
        count = len(plain.values)
        forwards = start == 0 or (start < count - 1 and self.chance.random() < 0.5)
        if is_loop:
            numbers = (start + (1 if forwards else -1) * np.arange(count)) % count
        else:
            numbers = range(start, count) if forwards else range(start, -1, -1)
        bounds = self._bounds(self.model.bounds, plain.values[start])
        if not (forwards or is_loop):
            bounds = self._up_to_start(bounds, plain, start)
        posed, guess = self._posed_at(plain, start)
        direction = np.sign(plain.values[numbers[1]] - plain.values[start])
        width = bounds[1] - bounds[0]
        branch = posed.steady(guess, bounds=bounds, step=direction * width * (self.step or 0.05))
        return posed, branch, events_within(plain, numbers, bounds), 1e-7 * np.ptp(self.model.bounds)

    def _orbits(self):
        steady, plain = plain_steady(self.name), plain_orbits(self.name)
        number, limits = ORBITS[self.name]
        place = [k for k, kind, _ in steady.events if kind == "hopf"][number]
        start = max(k for k in range(place) if not steady.points[k].kind)
        posed, guess = self._posed_at(steady, start)
        direction = np.sign(steady.values[start + 1] - steady.values[start])
        until_hopf = {
            "callback": lambda point: point.kind == "hopf",
            "step": direction * np.ptp(self.model.bounds) / 20,
        }
        hopf = posed.steady(guess, **until_hopf).events("hopf")[0]
        bounds = self._bounds(limits, steady.values[place])
        branch = posed.orbits(hopf, bounds=bounds, step=self.step and self.step * (bounds[1] - bounds[0]))
        return posed, branch, events_within(plain, range(len(plain.values)), bounds), 1e-4 * np.ptp(limits)
