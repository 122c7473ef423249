"""A design in a laboratory's units: as JSON, and as rows of text."""

from __future__ import annotations

import math
from typing import Any

from gabrs_qutip.advice.design import design
from gabrs_qutip.display.budget import TextTable, shift_text
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.protocols.lab_units import shift_in_both_units
from gabrs_qutip.running.prediction import Prediction, predict
from gabrs_qutip.running.settings import RunningClock

_GAINS = ("frequency_gain", "concomitant_gain", "drift_gain")
_LIMITS = {
    "projection_limit": "Projection and detection",
    "dick_limit": "Dick effect",
    "intensity_limit": "Probe intensity",
    "instability": "All three",
}


def prediction_data(running: RunningClock, prediction: Prediction | None) -> dict[str, Any] | None:
    if prediction is None:
        return None
    protocol = running.steered_clock.protocol
    data: dict[str, Any] = {
        "dark_times_s": [
            time for n, time in enumerate(running.clock.dark_times) if protocol.waits_for(n)
        ],
        "order": running.servo.order if protocol.concomitant else None,
        "cycle_s": prediction.period,
        **{
            gain: getattr(running.servo, gain) if gain in prediction.gain_ranges else None
            for gain in _GAINS
        },
        "gain_ranges": prediction.gain_ranges,
        "time_constants_s": prediction.time_constants,
        "excursion_rad": prediction.excursion,
        "concomitant_excursion_rad": prediction.concomitant_excursion,
    }
    for name in (*_LIMITS, "drift_bias"):
        data |= shift_in_both_units(running.clock, name, getattr(prediction, name))
    return data


def designed(experiment: Experiment, *, progress: bool = False) -> dict[str, Any]:
    """The design for an experiment's noise, beside the prediction for its settings as written."""
    if not experiment.has_noise:
        raise InputError("design needs noise: add [detection], [laser_noise] or [intensity_noise]")
    written = experiment.running
    best = design(written, **experiment.options("design"), progress=progress)
    try:
        as_written = predict(written)
    except NoLockError:
        as_written = None
    simulated, low, high = best.simulated
    return {
        "recommended": prediction_data(best.running, best.prediction),
        "ratio": best.ratio,
        "limited_by": best.limited_by,
        "as_written": prediction_data(written, as_written),
        "ramsey": best.ramsey and prediction_data(best.ramsey, best.ramsey_prediction),
        "stability_lost": best.stability_lost,
        "simulation": {
            **shift_in_both_units(written.clock, "allan_deviation", simulated),
            **shift_in_both_units(written.clock, "predicted", best.predicted),
            "interval_hz": [low / math.tau, high / math.tau],
            "tau_s": best.simulated_at,
            "held_lock": best.held_lock,
            "confirmed": best.confirmed,
        },
    }


def _gain(name: str, prediction: dict[str, Any]) -> str:
    if prediction[name] is None:
        return "–"
    low, high = prediction["gain_ranges"][name]
    return f"{prediction[name]:.3g} " + (
        "(never stable)" if math.isnan(low) else f"(stable {low:.2g} to {high:.3g})"
    )


def _column(prediction: dict[str, Any] | None) -> dict[str, str]:
    if prediction is None:
        return {}
    return {
        "Dark times": ", ".join(f"{time:.3g} s" for time in prediction["dark_times_s"]) or "–",
        "Order of shots": prediction["order"] or "–",
        "Cycle": f"{prediction['cycle_s']:.3g} s",
        **{name.replace("_", " ").capitalize(): _gain(name, prediction) for name in _GAINS},
        "Time constants": ", ".join(f"{time:.3g} s" for time in prediction["time_constants_s"]),
        "Phase error, rms": f"{prediction['excursion_rad']:.2g} rad; "
        f"in ξ {prediction['concomitant_excursion_rad']:.2g}",
        **{f"{title}, at 1 s": shift_text(prediction, name) for name, title in _LIMITS.items()},
        "Shift from drifts": shift_text(prediction, "drift_bias"),
    }


def design_table(data: dict[str, Any]) -> TextTable:
    columns = [_column(data[key]) for key in ("recommended", "as_written", "ramsey")]
    rows = [[title, *(column.get(title, "no lock") for column in columns)] for title in columns[0]]
    title = "Allan deviations fall as 1/√τ beyond the time constants (fractional in brackets)"
    return title, ["", "Recommended", "As written", "Plain Ramsey, tuned"], rows


def design_verdict(data: dict[str, Any]) -> list[str]:
    run, lost = data["simulation"], data["stability_lost"]
    ratio = run["allan_deviation_hz"] / run["predicted_hz"]
    return [
        "Run long and short shots in the ratio {}:{}. ".format(*data["ratio"])
        * bool(data["recommended"]["order"])
        + f"T₁ is set by {data['limited_by']}.",
        "Plain Ramsey has no usable lock under this noise."
        if math.isnan(lost)
        else f"The Allan deviation is {lost:.2f} times that of plain Ramsey, which is shifted.",
        f"A simulation {'confirms' if run['confirmed'] else 'does NOT confirm'} the design: it "
        f"{'held' if run['held_lock'] else 'lost'} its lock, and at {run['tau_s']:.3g} s gave "
        f"{ratio:.2f} times the prediction.",
    ]
