"""What effects that its search did not see do to the sequence robust-reversals.

The model shares no code with the package. It has a Bloch vector for each level of the ion's mode,
steady light within each slice, and the heating between the segments. Each figure is the largest
noiseless shift that a climb finds among the corners of the ion's uncertainties, in mHz.
"""

from functools import cache
from math import pi, radians, tau

import numba
import numpy as np
from scipy.linalg import expm
from scipy.special import eval_laguerre, j0, roots_laguerre

QUARTER_TURN, DARK_TIMES, DEAD_TIME, LIGHT_SHIFT = 15e-3, (0.2, 6e-3), 0.05, tau * 660
# Areas in degrees, with every other segment reversed, and whether the second loop sets the step.
SEQUENCES = {
    "robust-reversals": (((51.79, 143.04), (134.39, 154.36, 126.83, 47.09)), True),
    "paper's pulses": (((90,), (90,)), False),
}
SHOTS = ((0, 1), (0, -1), (1, 1), (1, -1))  # The loop, and the sign of the jump.
LAMB_DICKE, MEAN_QUANTA, HEATING_RATE, LEVELS = 0.08, 10, 50, 220
SLICES, CORNERS = 20, 32
THERMAL_TIMES = np.geomspace(0.03, 3, 11)
LONGEST_STEP = {False: 0.5, True: 8.0}  # Of Newton's method in ξ: rad, and rad/s.
ATTACKS = {
    "none": {},
    "a fifth of the warming in 3 ms": {"fast": 0.2},
    "+0.2 % and −0.1 % in two times of the range": {"opposed": True},
    "a thermal phase of 10 mrad": {"thermal_phase": 0.01},
    "a second mode, η = 0.05, that does not heat": {"second_mode": 0.05},
    "each phase off by 1°": {"phase_error": radians(1)},
    "a chirp of 1 Hz in each pulse": {"chirp": tau},
}


@numba.njit(fastmath=True)
def rotate(vectors, carriers, lengths, rabi, phases, detunings):
    """Take Bloch ``vectors``, of shape (levels, 3), through some slices in place."""
    for n in range(len(lengths)):
        along_x, along_y = rabi[n] * np.cos(phases[n]), rabi[n] * np.sin(phases[n])
        for level, carrier in enumerate(carriers):
            rate = np.sqrt((rabi[n] * carrier) ** 2 + detunings[n] ** 2) + 1e-300
            x, y, z = along_x * carrier / rate, along_y * carrier / rate, -detunings[n] / rate
            cos, sin = np.cos(rate * lengths[n]), np.sin(rate * lengths[n])
            u, v, w = vectors[level]
            along = (x * u + y * v + z * w) * (1 - cos)
            vectors[level, 0] = u * cos + (y * w - z * v) * sin + x * along
            vectors[level, 1] = v * cos + (z * u - x * w) * sin + y * along
            vectors[level, 2] = w * cos + (x * v - y * u) * sin + z * along


@cache
def heating(quanta):
    rungs = np.arange(1.0, LEVELS)
    exchange = np.diag(rungs, 1) + np.diag(rungs, -1)
    return expm(quanta * (exchange - np.diag(exchange.sum(axis=0))))


@cache
def carriers_and_weights(second_mode):
    """Both have the shape (levels, nodes), for a few classical amplitudes of any second mode."""
    levels = np.arange(LEVELS)[:, None]
    carriers = np.exp(-(LAMB_DICKE**2) / 2) * eval_laguerre(levels, LAMB_DICKE**2)
    populations = (MEAN_QUANTA / (MEAN_QUANTA + 1)) ** levels
    energies, shares = roots_laguerre(4 if second_mode else 1)
    other = j0(2 * second_mode * np.sqrt(energies * (MEAN_QUANTA + 0.5)))
    return carriers * other, populations / populations.sum() * shares


def excited(segments, rate, second_mode, lengths, *light):
    carriers, weights = carriers_and_weights(second_mode)
    vectors, before = weights[..., None] * [0.0, 0.0, -1.0], 0.0
    for own in np.split(np.arange(len(lengths)), np.flatnonzero(np.diff(segments)) + 1):
        if rate:  # From the middle of the last segment to that of this one.
            quanta = rate * (before + lengths[own].sum()) / 2
            vectors = np.tensordot(heating(quanta), vectors, 1)
        before = lengths[own].sum()
        rotate(vectors.reshape(-1, 3), carriers.ravel(), lengths[own], *(x[own] for x in light))
    return (1 + vectors[..., 2].sum()) / 2


def slices_of(pulses, dark_time):
    """Return each slice's length, segment (−1 in the dark), pulse and place in that pulse."""
    rows, number = [], 0
    for which, areas in enumerate(pulses):
        lengths = np.repeat(areas, SLICES) / 90 * QUARTER_TURN / SLICES
        places = (np.cumsum(lengths) - lengths / 2) / lengths.sum() - 0.5
        segments = number + np.arange(len(lengths)) // SLICES
        rows += [(*row, which) for row in zip(lengths, segments, places, strict=True)]
        rows += [(dark_time, -1, 0, 0)] * (not which)
        number += len(areas)
    lengths, segments, places, which = np.transpose(rows)
    return lengths, segments.astype(int), places, which


def warmths(shots, time):
    """Return each shot's mean warmth in each slice, once the cycle repeats."""
    lengths = np.concatenate([[*shot[0], DEAD_TIME] for shot in shots])
    powers = np.concatenate([[*(shot[1] >= 0), 0] for shot in shots])
    kept, starts = np.exp(-lengths / time), [0.0]
    for share, power in zip(kept, powers, strict=True):
        starts.append(power + (starts[-1] - power) * share)
    left = np.append(1, np.cumprod(kept))
    starts = (np.array(starts) + left * starts[-1] / (1 - left[-1]))[:-1]
    means = powers + (starts - powers) * (1 - kept) * time / lengths
    return means.reshape(len(shots), -1)[:, :-1]


def lock(pulses, sets_step, corner, time, attack):
    """Return δ at the lock in rad/s. ``corner`` holds signs of ±1."""
    shots = [slices_of(pulses, DARK_TIMES[loop]) for loop, _ in SHOTS]
    intensity, area, warming, *rest = corner
    short, turned, swept, errors = np.array(rest[:2]), rest[2], rest[3], np.array(rest[5:])
    motion = HEATING_RATE * (corner[-1] > 0), attack.get("second_mode", 0.0)
    warmth = warmths(shots, time)
    change = warmth * (1 - attack.get("fast", 0)) + attack.get("fast", 0) * warmths(shots, 3e-3)
    if attack.get("opposed"):
        change = 2 * warmth - warmths(shots, THERMAL_TIMES[0 if rest[4] > 0 else -1])
    reversals = np.concatenate([np.arange(len(areas)) % 2 * pi for areas in pulses])
    reversals += attack.get("phase_error", 0) * errors[: len(reversals)]

    def signals(delta, xi):
        found = []
        for n, (loop, sign) in enumerate(SHOTS):
            lengths, segments, places, which = shots[n]
            power = (1 + 0.005 * intensity) * (1 + 1e-3 * warming * change[n])
            power = power * (1 + 5e-6 * loop * short[which.astype(int)]) * (segments >= 0)
            rabi = pi / 2 / QUARTER_TURN * (1 + 0.03 * area) * np.sqrt(power)
            phases = reversals[segments] + which * (sign * pi / 2 + xi * (not sets_step))
            phases = phases + attack.get("thermal_phase", 0) * turned * warmth[n]
            step = LIGHT_SHIFT + xi * sets_step + attack.get("chirp", 0) * swept * places
            detunings = delta + step * (segments >= 0) - LIGHT_SHIFT * power
            found.append(excited(segments, *motion, lengths, rabi, phases, detunings))
        return np.array([found[0] - found[1], found[2] - found[3]])

    point = np.array([0.0, 0.005 * intensity * LIGHT_SHIFT * sets_step])
    for _ in range(20):
        here = signals(*point)
        slopes = np.transpose(
            [(signals(*(point + nudge)) - here) / 1e-4 for nudge in 1e-4 * np.eye(2)]
        )
        step = np.linalg.solve(slopes, here)
        point -= step / max(abs(step[1]) / LONGEST_STEP[sets_step], 1)
        if abs(step[1]) < 0.01 * (1 + 20 * sets_step):
            return (point - np.linalg.solve(slopes, signals(*point)))[0]
    return np.nan


def worst_shift(pulses, sets_step, attack):
    rng = np.random.default_rng(1)

    @cache
    def size(corner, time):
        return abs(lock(pulses, sets_step, corner, time, attack)) / tau * 1e3

    # From the worst of the random corners, flip one sign at a time while that makes it worse.
    tried = [(tuple(rng.choice([-1, 1], 15)), rng.choice(THERMAL_TIMES)) for _ in range(CORNERS)]
    # The intensity and the heating act together, so each pair of their signs gets its own climb.
    starts = {(case[0][0], case[0][-1]): case for case in sorted(tried, key=lambda c: size(*c))}
    worst = 0.0
    for case in starts.values():
        for _ in range(2):
            for flip in 1 - 2 * np.eye(15, dtype=int):
                case = max(case, (tuple(case[0] * flip), case[1]), key=lambda case: size(*case))
            case = max(((case[0], time) for time in THERMAL_TIMES), key=lambda case: size(*case))
        worst = max(worst, size(*case))
    return worst


if __name__ == "__main__":
    print(f"{'Added effect':48}", *(f"{name:>18}" for name in SEQUENCES))
    for name, attack in ATTACKS.items():
        shifts = (worst_shift(*sequence, attack) for sequence in SEQUENCES.values())
        print(f"{name:48}", *(f"{shift:18.3g}" for shift in shifts), flush=True)
