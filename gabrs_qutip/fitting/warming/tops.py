"""Reduce the flat tops of a train to a few means each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.fitting.warming.train import Train

_BINS = 300  # In all, if the next two numbers allow it: enough to measure the noise.
_FEWEST_BINS_IN_A_TOP = 7
_MOST_BINS_IN_A_TOP = 24
_FEWEST_SAMPLES = 3  # A shorter top only warms the modulator, and is not fitted.
_NEW_LEVEL = 1.05  # Heights that lie further apart than this factor were written differently.
_LARGEST_SAG = 0.25  # Of the height. A top that changes more is shaped, and not just warming.
_QUIETEST = 1e-6  # The relative noise of a sample in a trace that has none.


@dataclass(frozen=True)
class Tops:
    """The binned tops. Every array has the shape (bins,), and times are in seconds.

    Attributes:
        starts: When each bin begins.
        ends: When it ends.
        means: Its mean light, in the trace's unit.
        variances: The relative variance of that mean, if the samples' noise were white.
        stretches: The stretch of the train that it lies in.
        places: Its number within that stretch, from 0.
        levels: Its group of equal heights as written, from 0 for the dimmest.
    """

    starts: Array
    ends: Array
    means: Array
    variances: Array
    stretches: Array
    places: Array
    levels: Array

    @property
    def middles(self) -> Array:
        """The middle of each bin, in seconds."""
        return np.asarray((self.starts + self.ends) / 2)

    def level_means(self, values: Array) -> Array:
        """Return for each bin the mean of ``values`` over all bins of its level."""
        return np.asarray(np.bincount(self.levels, values) / np.bincount(self.levels))[self.levels]


def bin_tops(train: Train) -> Tops:
    """Average the settled part of each top in bins."""
    firsts = train.cuts[:-1] + train.settling
    sizes = train.cuts[1:] - train.lead - firsts
    usable = np.flatnonzero((train.heights > 0) & (sizes >= _FEWEST_SAMPLES))
    if not len(usable):
        raise InputError("no pulse lasts longer than its edges take to settle. Check settle")

    # The bins widen along a top, because a fast warming shows only at its start.
    each = int(np.clip(_BINS // len(usable), _FEWEST_BINS_IN_A_TOP, _MOST_BINS_IN_A_TOP))
    shares = np.linspace(0, 1, each + 1) ** 2
    bounds = firsts[usable, None] + np.ceil(sizes[usable, None] * shares).astype(int)
    top, place = np.nonzero(np.diff(bounds))
    first = bounds[top, place]
    end = bounds[top, place + 1]
    sums = np.concatenate([[0.0], np.cumsum(train.light)])
    means = (sums[end] - sums[first]) / (end - first)

    heights = train.heights[usable]
    levels = _levels(heights)
    samples = [train.light[train.settled(stretch)] for stretch in usable]
    scatter = np.array([np.mean(np.diff(one) ** 2) / 2 for one in samples]) / heights**2
    scatter = np.bincount(levels, scatter) / np.bincount(levels) + _QUIETEST**2
    variances = scatter[levels[top]] / (end - first)
    _refuse_shapes(means / heights[top], place)

    return Tops(
        starts=train.time_before(first),
        ends=train.time_before(end),
        means=means,
        variances=variances,
        stretches=usable[top],
        places=place,
        levels=levels[top],
    )


def _levels(heights: Array) -> Array:
    """Number the groups of nearly equal heights, from the dimmest."""
    ordered = np.sort(heights)
    lowest_of_each = ordered[1:][ordered[1:] > _NEW_LEVEL * ordered[:-1]]
    return np.searchsorted(lowest_of_each, heights, side="right")


def _refuse_shapes(relative: Array, places: Array) -> None:
    sag = np.ptp([relative[places == place].mean() for place in np.unique(places)])
    if sag > _LARGEST_SAG:
        raise InputError(
            f"the pulses have no flat top: they change by {sag:.0%}, so they are shaped, still "
            "ringing or AC-coupled. Record rectangular pulses with DC coupling, or check settle"
        )
