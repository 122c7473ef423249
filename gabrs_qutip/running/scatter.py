"""How the locked loops scatter, and what follows from that: a rectified shift, and fringe hops."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.fluctuations import steady_drift
from gabrs_qutip.running.linear_clock import SOURCES, LinearClock
from gabrs_qutip.running.settings import Servo

_BANDS = {False: 600, True: 48}
_SLOWEST = 1e-6  # Turns per cycle.
_ALIASES = np.arange(-2, 3)
_LASER, _INTENSITY, _ROUNDING, _COUNTING = range(4)
# A slip takes this many time constants. That makes Viterbi's rate for white noise come out.
_SLIP = 3.0
_LEAST_NET = 0.5
_DAY = 86400.0  # A drift that crosses an actuator's step within it averages the step's shift away.


@dataclass(frozen=True)
class Moments:
    """As in `Prediction`, with a drift bias for each source.

    Each way of leaving the lock has the rate ``attempts``·exp(−``barriers``).
    """

    excursion: float
    concomitant_excursion: float
    drift_biases: Array
    rectified_bias: float
    rounding_bound: float
    saturation: float
    attempts: Array
    barriers: Array

    def hop_exponent(self, trust: float = 1.0) -> float:
        """The logarithm of the seconds between hops, with that share of the barriers."""
        return -float(np.logaddexp.reduce(np.log(self.attempts) - trust * self.barriers))


@dataclass(frozen=True)
class OpenLoop:
    """The channels without the servos' share, in bands at those ``turns`` per cycle.

    ``errors[band]`` is the spectrum of the error signals, and ``with_errors[band, channel]`` that
    of a channel with them. ``steered[channel]`` is what δ and ξ add to a channel.
    """

    turns: Array
    covariance: Array
    errors: Array
    with_errors: Array
    steered: Array


class Scatter:
    """Spectra, over one cycle's band, of the squares of what the shots feel.

    A *channel* is a sum over slices plus the servos' share. They are the error signals, the
    phase error in each shot, ξ, and each block's laser and intensity. The squares
    of the first three kinds are kept, and the sum of products that shifts the clock.
    """

    def __init__(self, linear: LinearClock, servo: Servo, slowest_intensity: float = 0.0) -> None:
        """Flicker and wander of the intensity below so many turns per cycle are left out."""
        self._linear, loops = linear, len(linear.cycle.slopes)
        rows, steered, rectifier = _channels(linear)
        edges = np.geomspace(_SLOWEST, 0.5, _BANDS[linear.coarse] + 1)
        self._turns = np.sqrt(edges[1:] * edges[:-1])
        widths = self._turns * math.log(edges[1] / edges[0])
        widths *= 0.5 / widths.sum()
        frequencies = (self._turns[:, None] + _ALIASES) / linear.period
        waves = linear.waves(frequencies.ravel()) if any(map(linear.is_coloured, SOURCES)) else None

        squared = loops + len(linear.weights) + 1
        # [source, band, …]: each form of the disturbance alone, and its channels with the errors.
        alone = np.zeros((4, len(widths), squared + 1))
        with_errors = np.zeros((4, len(widths), len(steered), loops), dtype=complex)
        together = np.zeros((len(steered), len(steered)))
        flat = {_ROUNDING: steered * servo.rounding[:loops] @ steered.T}
        for source, name in enumerate(SOURCES):
            by_shot = rows[name] @ (linear.shots[:, None] == np.arange(len(linear.weights)))
            flat[source] = (
                rows[name] * (linear.white(name) / 2 / linear.lengths) @ rows[name].T
                + getattr(linear.noise, name).shot_to_shot ** 2 * by_shot @ by_shot.T
                + linear.fast_covariance(name, rows[name], _ALIASES[-1] + 1)
            )
            if linear.is_coloured(name):
                power = linear.coloured(name, np.abs(frequencies)) * widths[:, None] / linear.period
                if source == _INTENSITY:
                    power[np.abs(frequencies) * linear.period < slowest_intensity] = 0.0
                seen = rows[name] @ waves
                together += ((seen * power.ravel()) @ seen.conj().T).real
                products = [
                    *np.abs(seen[:squared]) ** 2,
                    (seen.conj() * (rectifier @ seen)).real.sum(axis=0),
                ]
                alone[source] = np.einsum(
                    "oba,ba->bo", np.reshape(products, (-1, *power.shape)), power
                )
                seen = seen.reshape(-1, *power.shape).swapaxes(0, 1)
                with_errors[source] = seen.conj() @ (seen[:, :loops] * power[:, None]).swapaxes(
                    1, 2
                )
        for source, covariance in flat.items():
            forms = np.append(np.diag(covariance)[:squared], (rectifier * covariance).sum())
            alone[source] += 2 * np.outer(widths, forms)
            together += covariance
            with_errors[source] += 2 * widths[:, None, None] * covariance[:, :loops]
        self._errors = with_errors[:, :, :loops].conj()
        self._errors[_COUNTING] = 2 * widths[:, None, None] * linear.counting_noise
        self.open_loop = OpenLoop(
            self._turns, together, self._errors.sum(axis=0), with_errors.sum(axis=0), steered
        )
        self._alone, self._felt = alone.transpose(2, 0, 1), steered[loops : squared - 1]
        own = steered[:squared]
        mixed = np.einsum("ol,sbom->osblm", own, with_errors[:, :, :squared])
        self._mixed = np.concatenate([mixed, [steered.T @ rectifier @ with_errors]])
        self._fed_back = np.concatenate(
            [own[:, :, None] * own[:, None], [steered.T @ rectifier @ steered]]
        )

    def moments(self, dynamics: Dynamics) -> Moments:
        if dynamics.growth >= 1:
            unknown = np.full(len(SOURCES), math.nan)
            return Moments(
                math.inf, math.inf, unknown, math.nan, 0.0, 1.0, np.full(1, math.inf), np.zeros(1)
            )
        linear, clock, loops = self._linear, self._linear.cycle.clock, len(dynamics.slopes)
        answers = dynamics.response(self._turns)[:, :loops]
        states = (answers @ self._errors @ answers.conj().swapaxes(1, 2)).real
        spectra = (
            self._alone
            + 2 * np.einsum("osblm,blm->osb", self._mixed, answers).real
            + np.einsum("olm,sblm->osb", self._fed_back, states)
        )
        felt = np.maximum(spectra[loops:-2].sum(axis=(1, 2)), 0)
        xi, rectified = spectra[-2:].sum(axis=2)
        lag, last = linear.lag(dynamics), np.flatnonzero(linear.weights[:, 0])[-1]
        excursion = math.sqrt(felt[last] + (self._felt[last] @ lag) ** 2)
        excursion *= linear.expansion.pulls[0] / abs(linear.cycle.slopes[0, 0])
        # ξ is meant to follow the intensity, so that share of its scatter is no error.
        wander = math.sqrt(max(xi.sum() - xi[_INTENSITY], 0))
        # In units of each loop's pull, a sine's error signal is its phase.
        pulls, servo = linear.expansion.pulls, dynamics.servo
        phases = spectra[:loops].sum(axis=1) / pulls[:, None] ** 2
        by_cycle = np.maximum(phases.sum(axis=1), 1e-30)
        shares = np.abs(linear.weights) / np.abs(linear.weights).sum(axis=0)
        by_shot = np.maximum(by_cycle, felt @ shares)
        gains = np.array([servo.frequency_gain, servo.concomitant_gain])[:loops]
        # A loop slips when its linear error, averaged over a slip, exceeds its largest pull. A lag
        # uses up some of that, and what the shots of a cycle do not share blurs the fringe.
        slow = (phases / (1 + (_SLIP * math.tau * self._turns / gains[:, None]) ** 2)).sum(axis=1)
        left = np.maximum(1 - np.abs(linear.cycle.slopes @ lag) / pulls, 0) ** 1.5
        barriers = left * np.exp(by_cycle - by_shot) / np.maximum(2 * slow, 1e-6)
        # One cycle beyond half a fringe counts as a lost lock too.
        beyond = (
            (math.pi - np.abs(linear.cycle.slopes @ lag / pulls)[0]) ** 2
            / 2
            / max(by_cycle.sum(), 1e-6)
        )
        memory = phases @ np.cos(math.tau * self._turns) / by_cycle
        return Moments(
            excursion / float(clock.detuning_scale),
            wander / float(clock.concomitant_scale),
            linear.drift_biases(dynamics, np.exp(-np.minimum(felt, 50) / 2)),
            float(rectified.sum()),
            self._rounding_bound(servo.frequency_resolution, states[..., 0, 0].sum(axis=1)),
            self._saturation(by_shot, by_cycle, memory),
            np.append(gains / math.pi, 1 / math.sqrt(1 + math.pi * beyond)) / linear.period,
            np.append(barriers, beyond),
        )

    def _rounding_bound(self, step: float, variances: Array) -> float:
        """Hunting between two steps balances their sines, not their detunings.

        What that leaves depends on where the lock lies between them, and a correction that
        wanders over several steps averages it away.
        """
        linear = self._linear
        if not step or abs(steady_drift(linear.noise.laser)) * _DAY > step:
            return 0.0
        turn = step * linear.cycle.slopes[0, 0] / linear.expansion.pulls[0]
        dither = max(variances.sum() - variances[_ROUNDING], 0) / step**2
        cubic = step * turn**2 / (36 * math.sqrt(3))
        return float(min(cubic * (1 + turn**2 / 8), step / 2) * math.exp(-2 * math.pi**2 * dither))

    def _saturation(self, by_shot: Array, by_cycle: Array, memory: Array) -> float:
        """From the phases' variances, and their correlation from one cycle to the next.

        Over a Gaussian scatter, a sine is a flatter straight line plus a rest that acts as noise.
        """
        linear, noise = self._linear, self._linear.noise
        by_shot, by_cycle = np.minimum([by_shot, by_cycle], 50)
        rest, shared = (-np.expm1(-2 * v) / 2 - v * np.exp(-v) for v in (by_shot, by_cycle))
        each = (linear.weights**2).sum(axis=0) / np.abs(linear.weights).sum(axis=0) ** 2
        cubed = np.clip(memory, -0.999, 0.999) ** 3
        added = shared * (1 + cubed) / (1 - cubed) + (rest - shared) * each
        if noise.atoms and not linear.cycle.clock.atom.counts_photons:
            # Away from the middle of a fringe, atoms are less undecided.
            added += each * np.expm1(-2 * by_shot) / 2 / noise.atoms
        counting = np.diag(linear.counting_noise)
        extra = np.exp(by_shot) * (counting + added * linear.expansion.pulls**2) - counting
        linear_variance = sum(limit**2 for limit in linear.limits)
        share = linear.period * linear.to_shift**2 @ extra / (linear_variance or math.inf)
        return math.sqrt(max(1 + share, 1.0))


def _means(areas: Array, lengths: Array) -> Array:
    """For each row of a shot's areas and lengths, weights of the same shape that sum to one.

    Where the areas nearly cancel, as on the flat side of a lopsided error signal, dividing by
    their sum would make a huge phase of a small signal. The weights then tend to their sizes.
    """
    sizes = np.abs(areas) + 1e-100 * lengths
    net, gross = (each.sum(axis=1, keepdims=True) for each in (areas, sizes))
    inverse = net / np.maximum(np.abs(net), _LEAST_NET * gross) ** 2
    return np.asarray(areas * inverse + sizes / gross * (1 - net * inverse))


def _channels(linear: LinearClock) -> tuple[dict[str, Array], Array, Array]:
    """Each source's share in each channel, that of δ and ξ, and the form that gives the shift."""
    slopes, loops = linear.cycle.slopes, len(linear.cycle.slopes)
    shots = [linear.expansion.shots[kind] for kind in linear.cycle.order]
    xi = loops + len(shots)
    size = xi + 1 + sum(len(shot.curvature) - 1 for shot in shots)
    rows = {name: np.zeros((size, len(linear.lengths))) for name in SOURCES}
    # A shot's phase error is the one that its loop would have if all its shots felt the same.
    loop = np.argmax(linear.weights != 0, axis=1)
    phases = slopes[loop] / linear.expansion.pulls[loop, None]
    within = linear.shots == np.arange(len(shots))[:, None]
    for name, areas in linear.areas.items():
        rows[name][:loops] = areas
        steady = (areas.sum(axis=1) / linear.expansion.pulls)[loop, None]
        rows[name][loops:xi] = steady * _means(areas[loop] * within, linear.lengths * within)
    steered, rectifier = np.zeros((size, loops)), np.zeros((size, size))
    steered[:loops], steered[loops:xi], steered[xi, 1:] = slopes, phases, 1
    start = xi + 1
    for n, shot in enumerate(shots):
        count, own = len(shot.curvature) // 2, linear.shots == n
        means = (shot.blocks == np.arange(count)[:, None]) * linear.lengths[own]
        means /= means.sum(axis=1, keepdims=True)
        for offset, name in zip((start, start + count), SOURCES, strict=True):
            rows[name][offset : offset + count, own] = means
        steered[start : start + count, 0] = 1
        places = [*range(start, start + 2 * count), xi]
        rectifier[np.ix_(places, places)] -= (
            linear.to_shift @ linear.weights[n] * shot.curvature / 2
        )
        start += 2 * count
    return rows, steered, rectifier
