"""A model, not a measurement, of one continuation step on many ranks; and the split that it favours.

Times of work come from the rows `size` and `ranks`, and counts are rough fits to the row `traffic`. All are per Krylov
iteration, with its share of assembly and set-up. The network's figures are typical of InfiniBand, and assumed.
"""

from math import ceil, log2

SLICES, INTERVALS, COMPONENTS, ITERATIONS = 30, 6, 2, 20
WORK = 2.4e-7  # seconds for a space-time unknown
OVERHEAD, SLICE_OVERHEAD = 3e-3, 1.5e-4  # seconds of Python; their sum is measured, their shares are assumed
EXCHANGES, SLICE_EXCHANGES, SLICE_FIELDS = 40, 2, 15  # messages to each neighbour, and fields whose ghosts they carry
TRANSFORMS, REDUCTIONS = 5, 28  # times that a rank sends its slices to each other group; sums over all ranks
LATENCY, BANDWIDTH, NEIGHBOURS = 2e-6, 1e9, 14  # seconds, bytes a second for a rank, ranks around it


def step(unknowns, space, time):
    own, slices = unknowns / space, SLICES * ceil(INTERVALS / time) / INTERVALS
    ghosts = 6 * COMPONENTS * (own / COMPONENTS) ** (2 / 3)
    work = WORK * own * slices + OVERHEAD + SLICE_OVERHEAD * slices
    messages = NEIGHBOURS * (EXCHANGES + SLICE_EXCHANGES * slices) + TRANSFORMS * (time - 1)
    values = slices * (SLICE_FIELDS * ghosts + TRANSFORMS * (time - 1) * own)
    return ITERATIONS * (work + LATENCY * (messages + 2 * REDUCTIONS * log2(space * time)) + 8 * values / BANDWIDTH)


if __name__ == "__main__":
    print("ranks, unknowns of a slice; seconds per step with 1, 2 and 4 time groups")
    for ranks in 64, 512, 4096:
        for unknowns in 5e4, 5e5, 5e6, 5e7:
            times = " ".join(f"{step(unknowns, ranks // time, time):8.2f}" for time in (1, 2, 4))
            print(f"{ranks:5} {unknowns:8.0e} {times}")
