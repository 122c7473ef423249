"""A matrix exponential that keeps slow rates beside fast ones, with none of our code."""

from math import ceil, log2

import numpy as np


def stiff_expm(matrix):
    """exp(matrix), by a Taylor series for a short step that is then doubled.

    SciPy's expm doubles 1 + change. Beside the 1, the change of a slow state in a short step loses
    its last digits, and each doubling doubles the loss: 1e-16 times the norm in all, which is 1e-8
    for an alkali atom, and differs between processors. Here the 1 is added only at the end.
    That helps where the slow states are basis states, as an atom's ground levels are.
    """
    identity = np.eye(len(matrix))
    doublings = ceil(log2(max(16 * np.linalg.norm(matrix, 1), 1)))
    step = matrix / 2**doublings
    # The step's norm is at most 1/16, so that the first term left out is below 1e-19 of the first.
    change = step / 10
    for order in range(9, 0, -1):
        change = (step + step @ change) / order
    for _ in range(doublings):
        change = 2 * change + change @ change  # (1 + change)² − 1
    return identity + change
