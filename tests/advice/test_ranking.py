import json
import re
from math import pi, sqrt, tau

import pytest
from support import ADVICE, CASES, gabrs, gabrs_json, gabrs_process, paper_clock

import gabrs_qutip as gq
from gabrs_qutip.advice.ranking import rank_variants
from gabrs_qutip.display.settings import changed_settings

HANN, SHORT_STEP = ADVICE / "hann-branch.toml", ADVICE / "short-step.toml"


def noise(clock):
    return gq.lock_protocol(clock, clock.protocol).noise / sqrt(2)


def test_lock_keeps_its_branch_and_names_a_stronger_one(tmp_path):
    done = gabrs_process("lock", HANN, "--json")
    assert json.loads(done.stdout)["concomitant"] == pytest.approx(248, abs=1)
    (line,) = re.findall('start = "547.645 Hz"', done.stderr)
    (path := tmp_path / "mended.toml").write_text(f"{HANN.read_text()}{line}\n")
    mended = gabrs("lock", path, "--json", "--engine", "superoperator")
    assert json.loads(mended.stdout)["concomitant"] == pytest.approx(547.645, abs=1e-3)
    assert not mended.stderr


def test_the_step_is_judged_on_its_strongest_branch():
    clock = gq.load_experiment(HANN).clock
    ranking = rank_variants(clock)
    best = ranking.variants["frequency-step"]
    assert ranking.chosen == "frequency-step"
    assert best.lock.concomitant / tau == pytest.approx(547.645, abs=1e-3)
    assert noise(clock.replace(variant="duration")) / best.noise == pytest.approx(1.78, abs=0.005)


@pytest.mark.parametrize(
    "path",
    [
        HANN,
        SHORT_STEP,
        *(
            CASES / f"{n}.toml"
            for n in ("duration-relaxing", "unequal-sequences", "open-composite-step")
        ),
    ],
)
def test_the_settings_give_the_lock_that_was_judged(path):
    experiment = gq.load_experiment(path)
    for candidate in rank_variants(experiment.clock).variants.values():
        tuned = experiment.replace(changed_settings(candidate.lock, experiment.clock)).clock
        lock = gq.lock(tuned, engine="superoperator")
        assert lock.point == pytest.approx(candidate.lock.point, rel=1e-6, abs=1e-9)
        assert noise(tuned) == pytest.approx(candidate.noise, rel=1e-6)


def test_each_variant_gets_its_best_step():
    ranking = rank_variants(paper_clock(3.0))
    phase, step = (ranking.variants[name] for name in ("phase", "frequency-step"))
    assert phase.lock.clock.first.segments[0].frequency_step == pytest.approx(3, rel=1e-5)
    assert phase.noise == pytest.approx(noise(paper_clock(0.0)), rel=1e-6)
    assert ranking.as_written.noise > 5 * phase.noise and ranking.chosen == "frequency-step"
    assert step.lock.concomitant == pytest.approx(3)


def test_the_worst_shift_decides_until_it_meets_the_target():
    clock = gq.load_experiment(CASES / "unequal-sequences.toml").clock
    strict = rank_variants(clock, target=tau * 1e-3)
    assert strict.chosen == "duration" and "larger shift bound" in " ".join(strict.reasons)
    lenient = rank_variants(clock, target=tau * 1.0)
    assert lenient.chosen != "duration" and "larger shift bound" not in " ".join(lenient.reasons)


def test_a_variant_without_grip_or_lock_is_not_chosen():
    # With hyper-Ramsey pulses the step has almost no grip on the signal.
    clock = paper_clock(0.02)
    hyper = clock.first.scaled(duration=2).offset(phase=pi) + clock.first
    assert rank_variants(clock.replace(second=hyper)).chosen != "frequency-step"
    assert rank_variants(paper_clock(0.5, phase_jumps=(1, 1))).chosen is None


def test_a_step_that_the_variant_overwrites_is_reported_and_can_be_kept(tmp_path):
    result = gabrs("lock", SHORT_STEP, "--json")
    assert (
        abs(json.loads(result.stdout)["clock_shift_hz"]) < 1e-9 and "step_offset" in result.stderr
    )
    path = tmp_path / "kept.toml"
    path.write_text(
        SHORT_STEP.read_text().replace('frequency_step = "656 Hz"', 'step_offset = "1 Hz"')
    )
    # Each π/2 pulse adds 2τ/π to the dark time.
    expected = 4 * 15e-3 / pi / 54e-3
    assert gabrs_json("lock", path)["clock_shift_hz"] == pytest.approx(expected, rel=0.02)
    clock = gq.load_experiment(path).clock
    same = clock.replace(
        short_step_offset=0.0, short_pulses=(clock.first.offset(light_shift=-tau),) * 2
    )
    assert gq.lock(clock).detuning == pytest.approx(gq.lock(same).detuning, rel=1e-9)


@pytest.mark.parametrize("run", [gq.lock, gq.lock_batch, lambda c: gq.predict(gq.RunningClock(c))])
def test_whatever_a_variant_overwrites_gets_a_warning(run):
    clock = paper_clock(0.5, "duration")
    with pytest.warns(gq.UnusedInputWarning, match="duration differs between the two sequences"):
        run(clock.replace(short_pulses=(clock.first, clock.second.scaled(duration=1.01))))
    stepped = paper_clock(0.5, "frequency-step")
    with pytest.warns(gq.UnusedInputWarning, match="frequency_step differs between the segments"):
        run(stepped.replace(second=stepped.second.offset(frequency_step=0.1)))
