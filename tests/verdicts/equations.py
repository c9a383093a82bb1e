"""Equations from the literature, in their authors' units.

The rates take their functions from `lib`, which is NumPy or UFL, so the reference calculation needs no Firedrake.
"""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Model:
    """u' = rates(u, p, lib), from the steady state near `guess`, with the first parameter varied between the bounds.

    A PDE on (0, 1) has `fluxes(u, slopes, p)` for the terms under a derivative, and `inflow(u, p)` at its left end.
    """

    rates: Callable
    parameters: dict = field(repr=False)
    bounds: tuple
    guess: tuple
    fluxes: Callable | None = None
    drift: float = 0.0
    inflow: Callable | None = None

    @property
    def name(self):
        return next(iter(self.parameters))


def oregonator(u, p, lib):
    """Field and Noyes (1974), in moles and seconds."""
    x, y, z = u
    k1, k2, k3, k4, k5 = 0.0768, 2.4e6, 2.016, 2400, 0.02
    return [
        k1 * y - k2 * x * y + k3 * x - 2 * k4 * x**2,
        -k1 * y - k2 * x * y + p.f * k5 * z / 2,
        2 * k3 * x - k5 * z,
    ]


def tank(u, p, lib):
    """A stirred reactor after Uppal, Ray and Poore (1974)."""
    x, y = u
    rate = p.Da * (1 - x) * lib.exp(y)
    return [rate - x, p.B * rate - 1.74 * y]


def switch(u, p, lib):
    """A gene that activates itself, and slowly its inhibitor."""
    x, a = u
    return [0.01 + 2 * (p.S * x) ** 3 / ((p.S * x) ** 3 + (9 * a) ** 3 + 8000) - 0.05 * x, 0.001 * (x - a)]


def tube(u, p, lib):
    """A tubular reactor after Heinemann and Poore (1981)."""
    y, temperature = u
    rate = p.D * y * lib.exp(25 - 25 / temperature)
    return [-rate, p.B * rate - 2.5 * (temperature - 1)]


def fitzhugh_nagumo(u, p, lib):
    x, y = u
    return [x - x**3 / 3 - y + p.I, 0.08 * (x - 0.8 * y)]


def lorenz(u, p, lib):
    x, y, z = u
    return [10 * (y - x), x * (p.rho - z) - y, x * y - 8 / 3 * z]


def stommel(u, p, lib):
    """Two boxes of an ocean, whose exchange does not depend on its direction."""
    temperature, salt = u
    flow = abs(temperature - salt)
    return [3 - temperature * (1 + flow), p.eta - salt * (0.3 + flow)]


def hodgkin_huxley(u, p, lib):
    """In millivolts from rest, and milliseconds."""
    v, m, h, n = u

    def opening(x):
        return x / (lib.exp(x) - 1)

    current = 120 * m**3 * h * (v - 115) + 36 * n**4 * (v + 12) + 0.3 * (v - 10.599)
    return [
        p.I - current,
        opening((25 - v) / 10) * (1 - m) - 4 * lib.exp(-v / 18) * m,
        0.07 * lib.exp(-v / 20) * (1 - h) - h / (lib.exp((30 - v) / 10) + 1),
        0.1 * opening((10 - v) / 10) * (1 - n) - 0.125 * lib.exp(-v / 80) * n,
    ]


def morris_lecar(u, p, lib):
    v, w = u
    calcium = (1 + lib.tanh((v + 1.2) / 18)) / 2
    potassium = (1 + lib.tanh((v - 12) / 17.4)) / 2
    current = 2 * (v + 60) + 4 * calcium * (v - 120) + 8 * w * (v + 84)
    return [(p.I - current) / 20, 0.067 * (potassium - w) * lib.cosh((v - 12) / 34.8)]


def roessler(u, p, lib):
    x, y, z = u
    return [-y - z, x + p.a * y, 2 + z * (x - 4)]


def rosenzweig_macarthur(u, p, lib):
    """In individuals and years."""
    prey, predators = u
    catch = 40 * prey * predators / (3000 + prey)
    return [2.5 * prey * (1 - prey / p.K) - catch, 0.03 * catch - 0.5 * predators]


def goodwin(u, p, lib):
    """Its parameter is the Hill exponent."""
    x, y, z = u
    return [1 / (1 + z**p.n) - 0.4 * x, x - 0.4 * y, y - 0.4 * z]


def selkov(u, p, lib):
    x, y = u
    rate = (0.08 + x**2) * y
    return [rate - x, p.b - rate]


def hindmarsh_rose(u, p, lib):
    x, y, z = u
    return [y - x**3 + 3 * x**2 - z + p.I, 1 - 5 * x**2 - y, 0.006 * (4 * (x + 1.6) - z)]


def gray_scott(u, p, lib):
    """Its reacting states form an isola."""
    a, b = u
    return [p.F * (1 - a) - a * b**2, a * b**2 - (p.F + 0.05) * b]


def wilson_cowan(u, p, lib):
    excited, inhibited = u
    return [
        1 / (1 + lib.exp(10 * inhibited - 10 * excited - p.P)) - excited,
        1 / (1 + lib.exp(6 - 10 * excited - 2 * inhibited)) - inhibited,
    ]


def chua(u, p, lib):
    """The circuit with a cubic diode."""
    x, y, z = u
    return [p.alpha * (y - x**3 / 16 + x / 6), x - y + z, -14 * y]


def hastings_powell(u, p, lib):
    """A food chain of three species."""
    x, y, z = u
    grazing = 5 * x * y / (1 + p.b * x)
    hunting = 0.1 * y * z / (1 + 2 * y)
    return [x * (1 - x) - grazing, grazing - hunting - 0.4 * y, hunting - 0.01 * z]


def two_reactions(u, p, lib):
    """A → B → C in a stirred reactor, after Doedel and Heinemann (1983)."""
    a, b, heat = u
    first = p.D * (1 - a) * lib.exp(heat)
    second = 0.04 * p.D * b * lib.exp(heat)
    return [first - a, first - second - b, 8 * (first + second) - 2.55 * heat]


def brusselator(u, p, lib):
    x, y = u
    return [2 - (p.b + 1) * x + x**2 * y, p.b * x - x**2 * y]


CLASSICAL = {
    "hodgkin_huxley": Model(hodgkin_huxley, {"I": 0.0}, (0.0, 200.0), (0.0, 0.05, 0.6, 0.32)),
    "morris_lecar": Model(morris_lecar, {"I": -20.0}, (-20.0, 150.0), (-70.0, 0.0001)),
    "roessler": Model(roessler, {"a": 0.05}, (0.05, 0.4), (0.03, -0.5, 0.5)),
    "rosenzweig_macarthur": Model(rosenzweig_macarthur, {"K": 1000.0}, (1000.0, 12000.0), (2100.0, -350.0)),
    "goodwin": Model(goodwin, {"n": 2.0}, (2.0, 14.0), (0.4, 1.0, 2.4)),
    "selkov": Model(selkov, {"b": 0.1}, (0.1, 1.2), (0.1, 1.1)),
    "hindmarsh_rose": Model(hindmarsh_rose, {"I": 0.0}, (0.0, 30.0), (-1.6, -11.8, 0.0)),
    "gray_scott": Model(gray_scott, {"F": 0.05}, (0.005, 0.2), (0.28, 0.36)),
    "wilson_cowan": Model(wilson_cowan, {"P": -6.0}, (-6.0, 6.0), (0.002, 0.003)),
    "chua": Model(chua, {"alpha": 3.0}, (3.0, 8.0), (1.6, 0.0, -1.6)),
    "hastings_powell": Model(hastings_powell, {"b": 2.0}, (2.0, 3.0), (0.75, 0.125, 13.8)),
    "two_reactions": Model(two_reactions, {"D": 0.0}, (0.0, 0.5), (0.0, 0.0, 0.0)),
}
HARD = {
    "oregonator": Model(oregonator, {"f": 0.25}, (0.25, 3.0), (3.15e-4, 2.1e-7, 0.0635)),
    "tank": Model(tank, {"Da": 0.0, "B": 7.06}, (0.0, 0.3), (0.0, 0.0)),
    "switch": Model(switch, {"S": 0.1}, (0.1, 20.0), (0.2, 0.2)),
    "fitzhugh_nagumo": Model(fitzhugh_nagumo, {"I": -2.1}, (-2.1, 5.1), (-1.7, -2.1)),
    "lorenz": Model(lorenz, {"rho": 5.0}, (0.5, 30.0), (3.3, 3.3, 4.0)),
    "stommel": Model(stommel, {"eta": 0.0}, (0.0, 2.0), (1.3, 0.0)),
    "tube": Model(
        tube,
        {"D": 0.1, "B": 0.5},
        (0.1, 0.2),
        (1.0, 1.0),
        fluxes=lambda u, slopes, p: slopes / 5,
        drift=1.0,
        inflow=lambda u, p: [1 - u[0], 1 - u[1]],
    ),
    "brusselator": Model(
        brusselator, {"b": 2.0}, (2.0, 6.0), (2.0, 1.0), fluxes=lambda u, slopes, p: [slopes[0] / 50, slopes[1] / 8]
    ),
}
MODELS = CLASSICAL | HARD
