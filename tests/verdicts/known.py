"""Seeded equations whose events are known exactly, disguised by changes of variables and units.

Both families are normal forms, driven by one quantity s that grows along the branch. The parameter is a cubic in s,
whose turns are the folds. Every other mode has a growth rate in s, whose roots are the other events.
"""

from dataclasses import dataclass
from itertools import pairwise

import firedrake as fd
import numpy as np
from cases import COMM, ENSEMBLE, QUIET
from numpy.polynomial import Polynomial
from posing import Units, space_of
from scipy.optimize import brentq

import parhopf as ph

S = Polynomial([0, 1])
BAND = 1e-3  # keeps the twisted band's equation smooth at z = 0


@dataclass(frozen=True)
class Rate:
    """A cubic in s, plus a bell that no polynomial can foresee."""

    cubic: Polynomial
    height: float = 0.0
    centre: float = 0.0
    width: float = 1.0

    def __call__(self, s):
        return self.cubic(s) + self.height * np.exp(-(((s - self.centre) / self.width) ** 2))

    @property
    def coefficients(self):
        return [*np.pad(self.cubic.coef, (0, 4 - len(self.cubic.coef))), self.height, self.centre, self.width]

    @staticmethod
    def form(c, s):
        return c[0] + s * (c[1] + s * (c[2] + s * c[3])) + c[4] * fd.exp(-(((s - c[5]) / c[6]) ** 2))


def roots(function):
    """In (0, 1), where they lie at least 2e-5 apart."""
    grid = np.linspace(0, 1, 200_003)
    values = function(grid)
    return [brentq(function, *grid[k : k + 2], xtol=1e-14) for k in np.flatnonzero(values[:-1] * values[1:] < 0)]


def random_rate(chance, near):
    """One whose roots, if any, lie close to `near` and to each other."""

    def offset():
        return chance.choice([-1, 1]) * 10 ** chance.uniform(-3.5, -1.1)

    size, root = 10 ** chance.uniform(-0.7, 0.3), near + offset()
    sign = chance.choice([-1, 1])
    shape = chance.choice(
        ["none", "crossing", "excursion", "three", "miss", "bell"], p=[0.15, 0.4, 0.2, 0.1, 0.05, 0.1]
    )
    if shape == "none":
        return Rate(Polynomial([-size / 3]))
    if shape == "crossing":
        return Rate(sign * size * (S - root) * (1 + chance.uniform(-0.5, 0.5) * S))
    if shape == "excursion":
        return Rate(sign * size * (S - root) * (S - root - offset()) * (1 + chance.uniform(-0.5, 0.5) * S))
    if shape == "three":
        gaps = 10 ** chance.uniform(-2, -1.2, 2)
        return Rate(3 * sign * size * (S - root) * (S - root - gaps[0]) * (S - root + gaps[1]))
    if shape == "miss":
        return Rate(-size * ((S - root) ** 2 + offset() ** 2))
    return Rate(Polynomial([-size / 5]), size / 5 * chance.uniform(1.05, 2), root, chance.uniform(0.03, 0.1))


def random_path(chance, near):
    """The parameter as a cubic in s, from 0 at s = 0 to 1 at s = 1; with or without a pair of folds."""
    if chance.random() < 0.5:
        path = S + chance.uniform(-0.3, 1.0) * S**2
    else:
        centre = np.clip(near + chance.choice([-1, 1]) * 10 ** chance.uniform(-2.5, -1), 0.35, 0.65)
        half = 10 ** chance.uniform(-1.7, -0.8)
        path = ((S - centre + half) * (S - centre - half)).integ()
    return path / path(1.0)


@dataclass(frozen=True)
class Mode:
    """Its exponents cross the axis where `rate` is zero. The index counts it `weight` times."""

    kind: str
    rate: object
    weight: int = 1


class Case:
    """One equation of a family, with its run and what that must give. The last variable is stiff or algebraic."""

    size: int
    rate_error: float

    def __init__(self, seed):
        self.seed = seed
        self.chance = chance = np.random.default_rng([seed, self.size])
        near = chance.uniform(0.3, 0.7)
        self.path = random_path(chance, near)
        self.rates = [random_rate(chance, near) for _ in range(3)]
        self.frequencies = self.random_frequencies()
        self.doubled = chance.random() < 0.15
        if self.doubled:
            self.rates[1] = self.rates[0]
        self.units = Units.random(chance, self.size) if chance.random() < 0.8 else Units()
        self.kind = self.random_space()
        self.diffusion = 0.0 if self.kind == "ode" else self.random_diffusion()
        self.algebraic = chance.random() < 0.25

        # Rounding leaves a slow mode no digits if its own entries hold those of a mode that is 1e12 times faster.
        self.stiffness = 10 ** chance.uniform(1, 12)
        mixed = self.size - (self.stiffness > 1e5 or self.algebraic)
        self.mixing, self.combination = np.eye(self.size), np.eye(self.size)
        if chance.random() < 0.7:
            rotation = np.linalg.qr(chance.standard_normal((mixed, mixed)))[0]
            self.mixing[:mixed, :mixed] = rotation * 2 ** chance.uniform(-1, 1, mixed)
            if chance.random() < 0.5:
                self.combination = self.mixing
        self.offsets = chance.uniform(-2, 2, self.size) * (chance.random() < 0.5)
        self.step = 10 ** chance.uniform(-2, -0.7) if chance.random() < 0.5 else None

    def __repr__(self):
        return f"{type(self).__name__}({self.seed})"

    def pose(self, value):
        units, count = self.units, self.size
        self.sizes = np.ones(count) * units.components
        unmixing = np.linalg.inv(self.mixing)
        to_normal, shift = fd.Constant(unmixing / self.sizes), fd.Constant(unmixing @ self.offsets)
        to_tests = fd.Constant(np.ascontiguousarray(self.combination.T * units.equations))
        capacities = fd.Constant(np.diag([1.0] * (count - 1) + [0.0 if self.algebraic else 1.0]))
        path = fd.Constant(Rate(self.path).coefficients)
        rates = [fd.Constant(rate.coefficients) for rate in self.rates]
        frequencies = fd.Constant(self.frequencies)
        numbers = units.parameter, units.time, self.diffusion * units.length**2, self.stiffness
        parameter, time, diffusion, stiffness = map(fd.Constant, numbers)

        def residual(u, test, p):
            y, v = to_normal * u - shift, to_tests * test
            forces = fd.as_vector(self.normal_form(y, p.p / parameter, path, rates, frequencies, stiffness))
            form = -fd.inner(forces, v)
            if self.kind != "ode":
                form += diffusion * fd.inner(capacities * fd.grad(y), fd.grad(v))
            return form * fd.dx(degree=2)

        def mass(u, test, p):
            return time * fd.inner(capacities * (to_normal * u), to_tests * test) * fd.dx

        return ph.Problem(self.space(), residual, {"p": value * units.parameter}, mass=mass, ensemble=ENSEMBLE)

    def space(self):
        return space_of(self.kind, self.size, self.units.length)

    def state(self, problem, y):
        state = fd.Function(problem.V)
        state.dat.data[:] = self.sizes * (self.mixing @ y + self.offsets)
        return state

    def normal_variables(self, state):
        """Of a uniform state."""
        values = max(COMM.allgather(state.dat.data_ro.tolist()), key=len)[0]
        return np.linalg.solve(self.mixing, values / self.sizes - self.offsets)

    def waves(self):
        """The damping of each spatial mode, which is exact for linear elements."""
        if self.kind == "ode":
            return [0.0]
        cells = self.kind[0]
        cosines = np.cos(np.pi * np.arange(min(cells + 1, 8)) / cells)
        return self.diffusion * 6 * cells**2 * (1 - cosines) / (2 + cosines)

    def index(self, s, margin=0.0):
        return sum(mode.weight * int(mode.rate(s) > margin) for mode in self.modes())

    def rounding(self):
        """What the last digit of diffusion's entries does to a rate. Its fastest mode has the rate 12 D / h²."""
        if self.kind == "ode":
            return 0.0
        return 10 * np.finfo(float).eps * 12 * self.diffusion * self.kind[0] ** 2

    def tolerance(self, s):
        """For the place of an event: a rate that crosses slowly magnifies its own error."""
        critical = min(self.modes(), key=lambda mode: abs(mode.rate(s)))
        return 1e-6 + (self.rate_error + self.rounding()) * 2e-6 / abs(
            critical.rate(s + 1e-6) - critical.rate(s - 1e-6)
        )

    def events(self):
        """Each as its s, kind and multiplicity."""
        found = sorted((root, mode.kind) for mode in self.modes() for root in roots(mode.rate))
        return [(*event, found.count(event)) for event in dict.fromkeys(found)]

    def is_resolvable(self):
        """Random roots may come closer to each other, or to an end, than any verdict could tell."""
        places = [0.0, *dict.fromkeys(s for s, _, _ in self.events()), 1.0]
        return min(second - first for first, second in pairwise(places)) > 2e-5


class Steady(Case):
    """s' = p - path(s), two oscillators, a pitchfork, and a variable that follows s."""

    size = 7
    rate_error = 1e-9

    def random_frequencies(self):
        first = 10 ** self.chance.uniform(-1, 1.5)
        return [first, first * self.chance.choice([1.0, 10 ** self.chance.uniform(-1, 1)])]

    def random_space(self):
        return ["ode", (2, 1), (5, 1), (50, 1)][self.chance.choice(4, p=[0.45, 0.3, 0.17, 0.08])]

    def random_diffusion(self):
        return 10 ** self.chance.uniform(0, 3) if self.chance.random() < 0.6 else 10 ** self.chance.uniform(-1.5, -0.5)

    @staticmethod
    def normal_form(y, p, path, rates, frequencies, stiffness):
        s, follower = y[0], y[6]
        forces = [p - Rate.form(path, s)]
        for k in range(2):
            a, b = y[1 + 2 * k], y[2 + 2 * k]
            growth = Rate.form(rates[k], follower) - a**2 - b**2
            forces += [growth * a - frequencies[k] * b, growth * b + frequencies[k] * a]
        return [*forces, Rate.form(rates[2], s) * y[5] - y[5] ** 3, stiffness * (s - follower)]

    def modes(self):
        modes = []
        for number, damping in enumerate(self.waves()):
            modes.append(Mode("branch" if number else "fold", -self.path.deriv() - damping))
            for rate, kind, weight in zip(self.rates, ("hopf", "hopf", "branch"), (2, 2, 1), strict=True):
                modes.append(Mode(kind, lambda s, rate=rate, damping=damping: rate(s) - damping, weight))
        return modes

    def events(self):
        if self.frequencies[0] == self.frequencies[1]:
            return super().events()
        # Hopf points with different frequencies are separate events, even at one place.
        return [(s, kind, 1) for s, kind, count in super().events() for _ in range(count)]

    def run(self):
        start = float(self.chance.random() < 0.5)
        problem = self.pose(start)
        guess = self.state(problem, np.array([start, 0, 0, 0, 0, 0, start]))
        step = self.step and self.step * self.units.parameter * (-1) ** start
        return ph.continue_steady(problem, guess, "p", bounds=(0, self.units.parameter), step=step, **QUIET)

    def place(self, point):
        return self.normal_variables(point.state)[0]


class Orbits(Case):
    """A circle with s = |z|^2 and period 2 pi, beside a real mode, a twisted band and an oscillator."""

    size = 8
    rate_error = 1e-6  # of the time scheme

    def random_frequencies(self):
        return [self.chance.uniform(0.1, 0.4) + self.chance.integers(3) / 2, 0.0]

    def random_space(self):
        return ["ode", (2, 1), (6, 1)][self.chance.choice(3, p=[0.65, 0.27, 0.08])]

    def random_diffusion(self):
        return 10 ** self.chance.uniform(0.3, 3)

    @staticmethod
    def normal_form(y, p, path, rates, frequencies, stiffness):
        s = y[0] ** 2 + y[1] ** 2
        growth = p - Rate.form(path, s)
        forces = [growth * y[0] - y[1], growth * y[1] + y[0], Rate.form(rates[0], y[7]) * y[2] - y[2] ** 3]
        # In a frame that turns half as fast as z, the band has the rates `mean` + |z| and `mean` - |z|.
        mean = Rate.form(rates[1], s) - fd.sqrt(s + BAND)
        a, b = y[3], y[4]
        forces += [mean * a - b / 2 + y[0] * a + y[1] * b, mean * b + a / 2 + y[1] * a - y[0] * b]
        growth = Rate.form(rates[2], s) - y[5] ** 2 - y[6] ** 2
        forces += [growth * y[5] - frequencies[0] * y[6], growth * y[6] + frequencies[0] * y[5]]
        return [*forces, stiffness * (s - y[7])]

    def modes(self):
        def band(sign):
            return lambda s: self.rates[1](s) - np.sqrt(s + BAND) + sign * np.sqrt(s)

        return [
            Mode("fold", -self.path.deriv()),
            Mode("branch", self.rates[0]),
            Mode("period_doubling", band(1)),
            Mode("period_doubling", band(-1)),
            Mode("torus", self.rates[2], 2),
        ]

    def run(self):
        problem, unit = self.pose(-0.1), self.units.parameter
        rest = self.state(problem, np.zeros(self.size))
        hopf = ph.continue_steady(problem, rest, "p", bounds=(-0.1 * unit, 0.13 * unit), **QUIET).events()[0]
        return ph.continue_orbits(hopf, bounds=(-0.1 * unit, unit), step=self.step and self.step * unit, **QUIET)

    def place(self, point):
        return np.sum(self.normal_variables(point.state_at(0.0))[:2] ** 2)
