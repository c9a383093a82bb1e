"""The values in reference.json, by SciPy alone. Run this file to write them again.

Steady branches are followed in thousands of short steps, with derivatives by the complex step. Orbits come from long
integrations and from shooting, and their multipliers from the variational equation.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from equations import CLASSICAL
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

FILE = Path(__file__).with_name("reference.json")
STEP = 5e-4  # of the bounds' width, and of each component's largest value so far
ACCURATE = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}
# A parameter value with a stable orbit, a state that is attracted to it, and a time that is long enough.
STABLE_ORBITS = {
    "hodgkin_huxley": (20.0, (50.0, 0.5, 0.5, 0.3), 300),
    "morris_lecar": (60.0, (20.0, 0.0), 1500),
    "roessler": (0.25, (1.0, 1.0, 0.5), 800),
    "rosenzweig_macarthur": (10000.0, (2000.0, 200.0), 300),
    "goodwin": (13.0, (0.2, 0.4, 1.0), 1500),
    "selkov": (0.6, (0.5, 1.0), 500),
    "wilson_cowan": (0.0, (0.5, 0.2), 300),
}
# Two parameter values with a period doubling between them, and a state that is attracted to the orbit at the first.
PERIOD_DOUBLINGS = {"roessler": (0.32, 0.34, (1.0, 1.0, 0.5))}


def rates(model, u, value):
    return np.array(model.rates(u, SimpleNamespace(**model.parameters | {model.name: value}), np))


def derivatives(model, x):
    """By the state and by the parameter, which is the last entry of x."""
    columns = [rates(model, z[:-1], z[-1]).imag / 1e-30 for z in x + 1e-30j * np.eye(len(x))]
    return np.transpose(columns)


def eigenvalues(model, x):
    return np.linalg.eigvals(derivatives(model, x)[:, :-1])


def on_branch(model, guess, normal):
    x = guess
    for _ in range(8):
        residual = np.append(rates(model, x[:-1], x[-1]), normal @ (x - guess))
        x = x - np.linalg.solve(np.vstack([derivatives(model, x), normal]), residual)
    return x


def steady_events(model):
    """Each as its kind, its parameter value and its frequency."""
    low, high = model.bounds
    upwards = np.eye(len(model.guess) + 1)[-1]
    start = x = on_branch(model, np.append(model.guess, model.parameters[model.name]), upwards)
    scales, normal, events = np.append(np.maximum(abs(x[:-1]), 0.3), high - low), upwards, []
    for count in range(200_000):
        scales[:-1] = np.maximum(scales[:-1], abs(x[:-1]))
        tangent = np.linalg.solve(np.vstack([derivatives(model, x), normal]), upwards)
        tangent /= np.linalg.norm(tangent / scales)
        normal = tangent / scales**2
        following = on_branch(model, x + STEP * tangent, normal)
        events += crossing(model, x, following, normal)
        x = following
        if not low <= x[-1] <= high or (count > 10 and np.linalg.norm((x - start) / scales) < STEP):
            return [event for event in events if low <= event[1] <= high]
    raise RuntimeError("the branch does not end")


def crossing(model, first, second, normal):
    counts = [int(np.sum(eigenvalues(model, x).real > 0)) for x in (first, second)]
    if counts[0] == counts[1]:
        return []

    def critical(share):
        x = on_branch(model, first + share * (second - first), normal)
        return sorted(eigenvalues(model, x), key=lambda value: -value.real)[min(counts)], x

    value, x = critical(brentq(lambda share: critical(share)[0].real, 0, 1, xtol=1e-9))
    if abs(counts[0] - counts[1]) == 2:
        return [("hopf", x[-1], abs(value.imag))]
    bordered = [np.linalg.det(np.vstack([derivatives(model, end), normal])) for end in (first, second)]
    return [("branch" if bordered[0] * bordered[1] < 0 else "fold", x[-1], None)]


def flow(model, u, value, time):
    """The state after a time, and its derivative by the first one."""
    size = len(u)

    def variational(_, y):
        jacobian = derivatives(model, np.append(y[:size], value))[:, :-1]
        return np.append(rates(model, y[:size], value), jacobian @ y[size:].reshape(size, size))

    end = solve_ivp(variational, (0, time), np.append(u, np.eye(size)), **ACCURATE).y[:, -1]
    return end[:size], end[size:].reshape(size, size)


def settled(model, u, value, duration):
    """A state on the attracting orbit, at a maximum of the first component, and the period."""

    def peak(_, y):
        return rates(model, y, value)[0]

    peak.direction = -1
    run = solve_ivp(lambda _, y: rates(model, y, value), (0, duration), u, events=peak, **ACCURATE)
    return np.append(run.y_events[0][-1], run.t_events[0][-1] - run.t_events[0][-2])


def shot(model, guess, value):
    """The orbit near such a guess, and its multipliers other than the trivial one."""

    def mismatch(x):
        end = solve_ivp(lambda _, y: rates(model, y, value), (0, x[-1]), x[:-1], **ACCURATE).y[:, -1]
        return np.append(end - x[:-1], rates(model, x[:-1], value)[0])

    x = fsolve(mismatch, guess, xtol=1e-9, full_output=True)[0]
    assert np.all(abs(mismatch(x)) < 1e-7 * abs(x).max())
    multipliers = np.linalg.eigvals(flow(model, x[:-1], value, x[-1])[1])
    return x, np.delete(multipliers, np.argmin(abs(multipliers - 1)))


def stable_orbit(model, value, u, duration):
    x, multipliers = shot(model, settled(model, u, value, duration), value)
    return {"value": value, "period": x[-1], "multiplier": abs(multipliers).max()}


def period_doubling(model, low, high, u):
    guess = settled(model, u, low, 2000)
    return brentq(lambda value: shot(model, guess, value)[1].real.min() + 1, low, high, xtol=1e-10)


def computed():
    return {
        "steady": {name: steady_events(model) for name, model in CLASSICAL.items()},
        "orbits": {name: stable_orbit(CLASSICAL[name], *start) for name, start in STABLE_ORBITS.items()},
        "doublings": {name: period_doubling(CLASSICAL[name], *start) for name, start in PERIOD_DOUBLINGS.items()},
    }


if __name__ == "__main__":
    FILE.write_text(json.dumps(computed(), indent=1) + "\n")
