"""A warming modulator and a heating ion by direct integration, with none of our code."""

import json
from math import pi, tau

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from scipy.sparse import diags, identity, kron
from scipy.sparse.linalg import expm_multiply
from scipy.special import eval_laguerre
from support import ROOT

import gabrs_qutip as gq

CYCLE = ROOT / "tests" / "data" / "cycle"
ANSWERS = json.loads((CYCLE / "cycle-answers.json").read_text())
ION_PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 655)


def experiment(name):
    return gq.load_experiment(CYCLE / f"{name}.toml")


def edited(folder, name, *changes, extra=""):
    text = (CYCLE / f"{name}.toml").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path = folder / "clock.toml"
    path.write_text(text + "\n" + extra, encoding="utf-8")
    return path


def light(duration, rabi=1.0, shift=0.0, step=0.0, phase=0.0, shape=lambda x: 1.0):
    """A lit interval. Its light shift follows the intensity."""
    return duration, rabi, shift, step, phase, shape


def dark(duration):
    return duration, None, 0.0, 0.0, 0.0, None


def warm_shot(intervals, detuning, warmth, modulator, peak=1.0, dephasing=0.0):
    """The excited population and the warmth after some intervals."""
    time, intensity, phase, idle = modulator
    state = np.array([0, 0, warmth], dtype=complex)
    for duration, rabi, shift, step, written_phase, shape in intervals:

        def slope(t, y, given=(duration, rabi, shift, step, written_phase, shape)):
            duration, rabi, shift, step, written_phase, shape = given
            ee, eg, theta = y
            if rabi is None:
                return [0, (1j * detuning - dephasing) * eg, (idle - theta) / time]
            field, brightness = shape(t / duration), 1 + intensity * theta.real
            drive = rabi * field * np.sqrt(brightness)
            drive *= np.exp(-1j * (written_phase + phase * theta.real))
            offset = detuning + step - shift * field**2 * brightness
            return [
                0.5j * (drive * np.conj(eg) - eg * np.conj(drive)),
                (1j * offset - dephasing) * eg + 0.5j * drive * (1 - 2 * ee),
                ((rabi * field / peak) ** 2 - theta) / time,
            ]

        solution = solve_ivp(slope, (0, duration), state, method="DOP853", rtol=1e-13, atol=1e-14)
        state = solution.y[:, -1]
    return state[0].real, state[2].real


def warm_cycle(shots, detuning, modulator, **settings):
    """Each shot's population once the cycle repeats. A cycle's effect on θ is a straight line."""

    def one_cycle(warmth):
        populations = []
        for shot in shots:
            population, warmth = warm_shot(shot, detuning, warmth, modulator, **settings)
            populations.append(population)
        return np.array(populations), warmth

    from_cold, from_hot = one_cycle(0.0)[1], one_cycle(1.0)[1]
    return one_cycle(from_cold / (1 - from_hot + from_cold))[0]


def ion_population(intervals, modes, levels, detuning=0.0):
    """After intervals of (duration, complex Rabi frequency, offset), on every level of the modes.

    A mode is (η, mean, heating rate).
    """
    n = np.arange(levels)
    ladder = diags([n[1:], -(2.0 * n + 1) + (n == n[-1]) * levels, n[1:]], [-1, 0, 1], dtype=float)
    carrier, start, heating = np.ones(1), np.ones(1), diags([0.0])
    for eta, mean, rate in modes:
        heating = kron(heating, identity(levels)) + rate * kron(identity(len(start)), ladder)
        carrier = np.kron(carrier, np.exp(-(eta**2) / 2) * eval_laguerre(n, eta**2))
        thermal = (mean / (mean + 1)) ** n
        start = np.kron(start, thermal / thermal.sum())
    # Each level has (Re ρeg, Im ρeg, ρgg − ρee).
    state = np.kron([0, 0, 1.0], start)
    for duration, rabi, offset in intervals:
        p, q, d = np.real(rabi), np.imag(rabi), detuning + offset
        turning = [[0, -d, 0], [d, 0, 0], [0, 0, 0]]
        driving = [[0, 0, -q / 2], [0, 0, p / 2], [2 * q, -2 * p, 0]]
        generator = kron(turning, identity(len(start))) + kron(driving, diags(carrier))
        state = expm_multiply((generator + kron(identity(3), heating)).tocsr() * duration, state)
    return (1 - state.reshape(3, -1)[2].sum()) / 2


def root_of(errors, start):
    """The common zero of two error signals."""
    found, _, status, _ = fsolve(errors, start, xtol=1e-10, epsfcn=1e-10, full_output=True)
    assert status == 1 or np.abs(errors(found)).max() < 1e-11
    return found
