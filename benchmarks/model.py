"""A model, not a measurement, of one step of orbits with its multipliers on many ranks; and the split that it favours.

The time of the work comes from the rows `search` and `sizes`. The counts are fitted to the busiest of 16 ranks in
the row `traffic`. The network's figures are typical of InfiniBand, and assumed.
"""

from math import log2

WORK = 1.3e-4  # seconds for an unknown of a slice
OVERHEAD = 0.2  # seconds of Python, which every rank spends
MESSAGES = {1: 14_400, 2: 5_900, 4: 5_000}  # by the number of time groups
REDUCTIONS = 1150
GHOST_BYTES = 7e5  # times the unknowns of a rank to the power 2/3
TRANSFORM_BYTES = 4000  # for each unknown of a rank, to each other time group
LATENCY = 2e-6  # seconds
BANDWIDTH = 1e9  # bytes a second, for one rank


def step_seconds(unknowns, ranks, groups):
    own = unknowns / ranks
    messages = MESSAGES[groups] + 2 * REDUCTIONS * log2(ranks)
    sent = GHOST_BYTES * own ** (2 / 3) + TRANSFORM_BYTES * own * (groups - 1)
    return WORK * own + OVERHEAD + LATENCY * messages + sent / BANDWIDTH


def break_even(fewer, more):
    """The unknowns of a slice for each rank, below which more groups are faster."""
    saved = LATENCY * (MESSAGES[fewer] - MESSAGES[more])
    return saved * BANDWIDTH / (TRANSFORM_BYTES * (more - fewer))


if __name__ == "__main__":
    print("ranks, unknowns of a slice; seconds a step with 1, 2 and 4 time groups")
    for ranks in 64, 512, 4096:
        for unknowns in 5e4, 5e5, 5e6:
            times = " ".join(f"{step_seconds(unknowns, ranks, groups):8.2f}" for groups in MESSAGES)
            print(f"{ranks:5} {unknowns:8.0e} {times}")
    for fewer, more in (1, 2), (2, 4):
        print(f"{more} groups beat {fewer} below {break_even(fewer, more):.0f} unknowns of a slice for each rank")
