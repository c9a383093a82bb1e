"""A model, not a measurement, of one Krylov iteration on many ranks; and the split that it favours.

The work per unknown is this project's measurement. The network's figures are typical of InfiniBand, and assumed.
"""

from math import ceil, log2

SLICES, INTERVALS, COMPONENTS, LEVELS = 30, 6, 2, 4
WORK = 1.0e-7  # seconds for a space-time unknown: a product and a multigrid cycle, on a core of 2.5 times our speed
OVERHEAD = 1.5e-5  # seconds of Python for a slice
LATENCY, BANDWIDTH, NEIGHBOURS = 2e-6, 1e9, 14  # seconds, bytes a second for a rank, ranks around it


def exchange(unknowns, fields):
    """Of the ghost values of a rank with so many unknowns in a slice."""
    ghosts = 6 * COMPONENTS * (unknowns / COMPONENTS) ** (2 / 3)
    return NEIGHBOURS * LATENCY + 8 * fields * ghosts / BANDWIDTH


def iteration(unknowns, space, time):
    own, slices = unknowns / space, SLICES * ceil(INTERVALS / time) / INTERVALS
    product = 2 * slices * (OVERHEAD + exchange(own, 1))  # with J and with M, slice by slice
    cycle = 4 * LEVELS * exchange(own, slices)
    transforms = 2 * (time - 1) * (LATENCY + 8 * own * slices / BANDWIDTH)
    reductions = 4 * 2 * LATENCY * log2(space * time)
    return WORK * own * slices + product + cycle + transforms + reductions


if __name__ == "__main__":
    print("ranks, unknowns of a slice; ms per iteration with 1, 2 and 4 time groups")
    for ranks in 64, 512, 4096:
        for unknowns in 5e4, 5e5, 5e6, 5e7:
            times = " ".join(f"{1e3 * iteration(unknowns, ranks // time, time):8.2f}" for time in (1, 2, 4))
            print(f"{ranks:5} {unknowns:8.0e} {times}")
