"""A design in a laboratory's units: as JSON, and as rows of text."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from gabrs_qutip.advice.allowed import allowed_sizes
from gabrs_qutip.advice.design import Design, design, missed_target
from gabrs_qutip.advice.design_limits import OPTIMUM
from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.verdict import Verdict
from gabrs_qutip.display.budget import TextTable
from gabrs_qutip.display.verdict import leading_data, shift_text, span_text, verdict_lines
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.protocols.lab_units import shift_in_both_units
from gabrs_qutip.running.prediction import Prediction
from gabrs_qutip.running.settings import RunningClock

_GAINS = ("frequency_gain", "concomitant_gain", "drift_gain")
_LIMITS = {
    "projection_limit": "Projection and detection",
    "dick_limit": "Dick effect",
    "intensity_limit": "Probe intensity",
}
_SHIFTS = {
    "drift_bias": "Shift from drifts",
    "rectified_bias": "Shift from rectified noise",
    "servo_shift": "Both, as they add in a run",
    "rounding_bound": "More from the actuator's steps, at most",
}
_NAMES = {"long_dark_time": "T₁", "short_dark_time": "T₂", "order": "the order of shots"}
_HEADINGS = {
    "recommended": "Recommended",
    "as_written": "As written",
    "ramsey": "Plain Ramsey, tuned",
}


def prediction_data(
    running: RunningClock, prediction: Prediction | None, verdict: Verdict | None = None
) -> dict[str, Any] | None:
    if prediction is None:
        return None
    protocol = running.steered_clock.protocol
    data: dict[str, Any] = {
        "dark_times_s": [
            time for n, time in enumerate(running.clock.dark_times) if protocol.waits_for(n)
        ],
        "first_pulse_s": running.clock.first.duration,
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
        "hop_interval_s": prediction.hop_interval,
        "saturation": prediction.saturation,
    }
    clock = running.steered_clock
    lock = quiet_lock(clock, search_engine(clock.atom)) if verdict is None else verdict.lock
    data |= {"resolution_hz": lock.resolution / math.tau}
    data |= {} if verdict is None else leading_data(verdict)
    data |= shift_in_both_units(clock, "lock_shift", resolved(lock.detuning, lock.resolution))
    for name in (*_LIMITS, "instability", *_SHIFTS):
        data |= shift_in_both_units(running.clock, name, getattr(prediction, name))
    return data


def designed(experiment: Experiment, target: float | None, *, progress: bool = False) -> Design:
    """The design for an experiment's noise and uncertainties."""
    if not experiment.has_noise:
        raise InputError("design needs noise: add [detection], [laser_noise] or [intensity_noise]")
    return design(
        experiment.running,
        experiment.uncertainties,
        **experiment.options("design"),
        target=target,
        transient_time=experiment.transient_time,
        progress=progress,
    )


def design_numbers(best: Design) -> dict[str, Any]:
    assert best.verdict is not None
    written = best.as_written
    clock, target = best.running.clock, best.target
    (simulated, low, high), (shift, error) = best.simulated, best.simulated_shift
    return {
        **leading_data(best.verdict, target),
        "recommended": prediction_data(best.running, best.prediction, best.verdict),
        "as_written": written
        and written.running
        and prediction_data(written.running, written.prediction, written),
        "field_margin_t": _field_margin(best),
        "ratio": best.ratio,
        "limited_by": best.limited_by,
        "limits": best.limits,
        "tolerated_hop_interval_s": best.hop_interval,
        **shift_in_both_units(clock, "target", math.nan if target is None else target),
        "meets_target": best.meets_target,
        "missed_target": missed_target(best) if best.meets_target is False else None,
        "ramsey": best.ramsey and prediction_data(best.ramsey, best.ramsey_prediction),
        "stability_lost": best.stability_lost,
        "simulation": {
            **shift_in_both_units(clock, "allan_deviation", simulated),
            **shift_in_both_units(clock, "predicted", best.predicted),
            "interval_hz": [low / math.tau, high / math.tau],
            "tau_s": best.simulated_at,
            "servo_shift_hz": shift / math.tau,
            "servo_shift_uncertainty_hz": error / math.tau,
            "hop_trial": best.hop_trial and asdict(best.hop_trial),
            "held_lock": best.held_lock,
            "confirmed": best.confirmed,
        },
    }


def _field_margin(best: Design) -> float | None:
    """Return how far a field that is taken as exact may change, until the target is missed."""
    verdict = best.verdict
    if verdict is None or best.target is None or not best.meets_target:
        return None
    response, name = verdict._response, "magnetic_field"
    if name in verdict.uncertainties or FLAWS[name].why_not(response.clock):
        return None
    return allowed_sizes(response, [name], best.target - verdict.shift_bound)[name].size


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
    exact = prediction | {"resolution_hz": 0.0}  # A noise is absent, or else it has a size.
    judged = prediction.get("verdict")
    return {
        "Shift bound": shift_text(judged, "shift_bound") if judged else "–",
        "Dark times": ", ".join(f"{time:.9g} s" for time in prediction["dark_times_s"]) or "–",
        "First pulse": f"{prediction['first_pulse_s']:.6g} s",
        "Order of shots": prediction["order"] or "–",
        "Cycle": f"{prediction['cycle_s']:.3g} s",
        **{name.replace("_", " ").capitalize(): _gain(name, prediction) for name in _GAINS},
        "Time constants": ", ".join(f"{time:.3g} s" for time in prediction["time_constants_s"]),
        "Phase error, rms": f"{prediction['excursion_rad']:.2g} rad; "
        f"in ξ {prediction['concomitant_excursion_rad']:.2g}",
        "Time between fringe hops": span_text(prediction["hop_interval_s"]),
        **{f"{title}, at 1 s": shift_text(exact, name) for name, title in _LIMITS.items()},
        "Factor from the fringe's curve": f"{prediction['saturation']:.3g}",
        "All together, at 1 s": shift_text(prediction, "instability"),
        **{title: shift_text(prediction, name) for name, title in _SHIFTS.items()},
        "Shift of the lock itself": shift_text(prediction, "lock_shift"),
    }


def design_table(data: dict[str, Any]) -> TextTable:
    headings = {key: heading for key, heading in _HEADINGS.items() if key in data}
    columns = [_column(data[key]) for key in headings]
    rows = [[title, *(column.get(title, "no lock") for column in columns)] for title in columns[0]]
    title = "Allan deviations fall as 1/√τ beyond the time constants (fractional in brackets)"
    return title, ["", *headings.values()], rows


def design_verdict(data: dict[str, Any]) -> list[str]:
    lost = data["stability_lost"]
    bound: dict[str, list[str]] = {}
    for name, limit in data["limits"].items():
        if limit != OPTIMUM or name == "long_dark_time":
            bound.setdefault(limit, []).append(_NAMES.get(name, f"the {name.replace('_', ' ')}"))
    limits = [
        f"{', '.join(others)} and {last} are set by {limit}."
        if others
        else f"{last} is set by {limit}."
        for limit, (*others, last) in bound.items()
    ]
    lines = [
        *verdict_lines(data["verdict"]),
        data["missed_target"],
        f"It takes the magnetic field as exact. A change of {1e9 * data['field_margin_t']:.2g} nT "
        "would use up the rest of the target."
        if data["field_margin_t"]
        else "",
        "Run long and short shots in the ratio {}:{}, ".format(*data["ratio"])
        + f"as {data['recommended']['order']}."
        if data["recommended"]["order"]
        else "",
        *(line[0].upper() + line[1:] for line in limits),
        "Plain Ramsey has no usable lock under this noise."
        if math.isnan(lost)
        else f"The Allan deviation is {lost:.2f} times that of plain Ramsey, which is shifted.",
        _simulation_verdict(data["simulation"], data["recommended"]["time_constants_s"][0]),
    ]
    return [line for line in lines if line]


def _simulation_verdict(run: dict[str, Any], time_constant: float) -> str:
    if math.isnan(run["tau_s"]):
        cause = "was too short to test them" if run["held_lock"] else "lost its lock at once"
        return f"A simulation does NOT confirm the predictions: it {cause}."
    ratio = run["allan_deviation_hz"] / run["predicted_hz"]
    text = (
        f"A simulation {'confirms' if run['confirmed'] else 'does NOT confirm'} the predictions: "
        f"it {'held' if run['held_lock'] else 'lost'} its lock, and at {run['tau_s']:.3g} s its "
        f"Allan deviation was {ratio:.2f} times the predicted one."
    )
    if run["tau_s"] < time_constant:
        text += (
            f" The run was too short to test the long-term figure: that time is within the "
            f"slowest time constant, {time_constant:.3g} s."
        )
    if not math.isnan(error := run["servo_shift_uncertainty_hz"]):
        text += f" Its mean lay {run['servo_shift_hz']:.2g} ± {error:.1g} Hz from the lock."
    if trial := run["hop_trial"]:
        text += (
            f" With {trial['noise_factor']:.2g} times the noise it hopped {trial['counted']} "
            f"times, where {trial['expected']:.2g} were predicted."
        )
    return text
