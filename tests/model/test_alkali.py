from dataclasses import replace
from math import pi, sqrt, tau

import numpy as np
import pytest
import qutip
from alkali_support import ALKALI, ANSWERS, MAGNETON, clock, plain_signal
from support import gabrs, gabrs_json

import gabrs_qutip as gq

GAUSS = 1e-4


@pytest.mark.parametrize("name", ANSWERS)
def test_cases(name):
    path, answer = ALKALI / f"{name}.toml", ANSWERS[name]
    for engine in ("exponential", "mesolve")[: 1 if name.startswith("cs") else 2]:
        signals = gabrs_json("signal", path, "--detuning", "11 Hz", "--engine", engine)
        assert {key: signals[key] for key in answer["signal"]} == pytest.approx(
            answer["signal"], abs=1e-8
        )
        lock = gabrs_json("lock", path, "--engine", engine)
        assert lock["clock_shift_hz"] == pytest.approx(answer["clock_shift_hz"], abs=1e-7)
        assert lock["concomitant"] == pytest.approx(answer["concomitant"], abs=1e-8)


TILTED = ((1, 0.3j, 0.5), (0.2, 1, -0.4j))


@pytest.mark.parametrize(
    ("polarisation", "vectors", "level", "gas"),
    [
        ("lin-par-lin", ((1, 0, 0), (1, 0, 0)), 1, {}),
        (TILTED, TILTED, 2, {"dephasing": 3e7, "quenching": 2e7, "absorbed": True}),
        ("sigma+", ((1, 1j, 0), (1, 1j, 0)), 1, {"quenching": 5e7}),
    ],
)
def test_any_light_and_buffer_gas_match_a_plain_model(polarisation, vectors, level, gas):
    own = clock(
        polarisation,
        excited_level=level,
        optical_dephasing=gas.get("dephasing", 0),
        quenching=gas.get("quenching", 0),
        signal="absorbed" if gas.get("absorbed") else "scattered",
    )
    ours = gq.signal(own.sequence(jump=0.7), 60.0, atom=own.atom, engine="exponential")
    assert ours == pytest.approx(plain_signal(vectors, level, 60.0, 0.7, **gas), abs=1e-8)
    assert ours > 1e-3


@pytest.mark.parametrize(("species", "quadratic"), [("Rb87", 575.15), ("Cs133", 427.45)])
def test_ground_levels_follow_breit_and_rabi(species, quadratic):
    weak = gq.AlkaliAtom(species=species, magnetic_field=0.01 * GAUSS)
    assert weak.zeeman_shift / tau / 0.01**2 == pytest.approx(quadratic, abs=0.006)
    field, c = 80 * GAUSS, weak.constants
    top = c.nuclear_spin + 0.5
    splitting = tau * c.ground_hyperfine_hz * top
    x = (c.ground_g - c.nuclear_g) * MAGNETON * field / splitting

    def energy(sign, m):
        return c.nuclear_g * MAGNETON * field * m + sign * splitting / 2 * sqrt(
            1 + 2 * m * x / top + x**2
        )

    expected = [
        energy(sign, m) - energy(sign, 0)
        for sign, total in zip((-1, 1), c.levels, strict=True)
        for m in range(-total, total + 1)
    ]
    energies = replace(weak, magnetic_field=field).operators().static.diag()[: len(expected)]
    np.testing.assert_allclose(energies, expected, rtol=0, atol=1e-4)


def test_an_offset_moves_the_line_and_the_field_does_not():
    def lock(**fields):
        return gq.lock(clock(**fields), engine="exponential").shift_hz

    moved = lock(magnetic_field=0.2 * GAUSS, field_offset=0.01 * GAUSS)
    assert moved - lock(magnetic_field=0.21 * GAUSS) == pytest.approx(575.15 * 0.0041, rel=1e-4)


@pytest.mark.parametrize("species", ["Rb87", "Cs133"])
def test_sum_rules(species):
    atom = gq.AlkaliAtom(species=species, magnetic_field=30 * GAUSS, quenching=1e7)
    operators, rate = atom.operators(), 1 / atom.constants.lifetime + 1e7
    half = operators.levels // 2
    loss = sum(jump.dag() * jump for jump in operators.collapse).full()
    np.testing.assert_allclose(loss / rate, np.diag([0] * half + [1] * half), atol=1e-14)
    # Linear light drives every ground state of a D1 line equally, with a third of the strength.
    light = replace(atom, polarisation="lin-perp-lin").operators()
    strengths = (
        light.reference_drive.dag() * light.reference_drive + light.drive * light.drive.dag()
    )
    np.testing.assert_allclose(strengths.diag()[:half], 1 / 3, atol=1e-14)


def test_the_hyperfine_lines_have_the_tabulated_strengths():
    # Rubidium's relative strengths are 1/6 and 5/6 from F = 1, and 1/2 and 1/2 from F = 2.
    light = gq.AlkaliAtom(species="Rb87", polarisation="lin-par-lin").operators()
    squares = np.abs((light.reference_drive + light.drive.dag()).full()[8:, :8]) ** 2
    levels = (slice(3), slice(3, 8))
    strengths = [3 * squares[to, source].sum(axis=0).mean() for source in levels for to in levels]
    assert strengths == pytest.approx([1 / 6, 5 / 6, 1 / 2, 1 / 2])


def test_circular_light_traps_the_stretched_state():
    def photons(polarisation):
        own = clock(polarisation, ground_relaxation=0)
        stretched = own.atom.started_in(qutip.basis(16, 7))
        return gq.signal(own.sequence(), 100.0, atom=stretched, engine="exponential")

    assert photons("sigma+") == 0 and photons("lin-perp-lin") > 0.1
    # Off the two-photon resonance nothing else is dark, so all atoms end there.
    own = clock(ground_relaxation=0)
    in_it = replace(own.atom.operators(), observable=qutip.fock_dm(16, 7), integrated=False)
    pumping = gq.RamseySequence(own.first.stretched(0.1), 0.0, gq.Pulse([]))
    assert gq.signal(pumping, tau * 2e4, atom=in_it, engine="exponential") == pytest.approx(1)


def test_without_its_neighbours_it_is_the_lambda_atom():
    # The two m = 0 states and F′ = 2, m = 1 have a quarter of the full strength in both lines.
    alkali = clock(magnetic_field=0, ground_relaxation=0)
    whole, kept = alkali.atom.operators(), np.ix_(*[[1, 5, 14]] * 2)
    simple = gq.LambdaAtom(
        excited_decay=1 / 27.679e-9, one_photon_detuning=tau * 5e5, rabi_ratio=1.2
    ).operators()
    cut = {
        name: qutip.Qobj(getattr(whole, name).full()[kept])
        for name in ("static", "drive", "reference_drive", "detuning", "shift", "observable")
    }
    sequence = alkali.sequence(jump=0.4)
    weaker = alkali.map_pulses(lambda pulse: pulse.scaled(rabi=0.5)).sequence(jump=0.4)
    expected = gq.signal(weaker, 50.0, atom=simple)
    assert gq.signal(sequence, 50.0, atom=replace(simple, **cut)) == pytest.approx(
        expected, abs=1e-10
    )
    # In a field that takes the neighbours far away, the whole atom loses its shift as well.
    near, far = (gq.lock(clock(magnetic_field=b), engine="exponential") for b in (3e-7, 5e-5))
    assert abs(far.shift_hz) < 1e-5 and abs(near.shift_hz) > 0.1


def test_intensity_gives_the_golden_rules_rate(tmp_path):
    # Weak linear light on a broad line: each atom absorbs σ·I/ħω, with σ = λ²/2π·Γ/(Γ + 2γ).
    text = (ALKALI / "rb87-lin-perp-lin.toml").read_text()
    text = text.replace('rabi = "300 kHz"', 'intensity = "2 µW/cm²"')
    path = tmp_path / "weak.toml"
    path.write_text(text.replace("[probe]", 'optical_dephasing = "1e12 /s"\n[probe]'), "utf-8")
    experiment = gq.load_experiment(path).replace({"cpt.rabi_ratio": 1.0, "duration": 1e-4})
    wavelength, decay = 794.978851e-9, 1 / 27.679e-9
    flux = 0.01 / (6.62607015e-34 * 299792458 / wavelength)
    expected = wavelength**2 / tau * decay / 2e12 * flux * 1e-4
    own = experiment.clock
    photons = gq.signal(own.sequence(), atom=own.atom, engine="exponential")
    assert photons == pytest.approx(expected, rel=2e-3)


def test_a_field_spread_is_the_average_over_fields():
    own, spread = clock(magnetic_field=3e-7), 3e-9
    signal = gq.ErrorSignals(
        own.replace(ensemble=gq.Ensemble.gaussian(field_spread=spread)), "exponential"
    )
    places, weights = np.polynomial.hermite_e.hermegauss(30)
    each = gq.ErrorSignals(clock(magnetic_field=3e-7, field_offset=spread * places), "exponential")
    mean = weights @ each.long(20.0) / weights.sum()
    assert signal.long(20.0) == pytest.approx(mean, abs=1e-11)
    assert abs(mean - gq.ErrorSignals(own, "exponential").long(20.0)) > 1e-3
    listed = own.replace(ensemble=gq.Ensemble(field=spread * places[13:17], weights=[1, 2, 3, 4]))
    expected = np.average(each.long(20.0)[13:17], weights=[1, 2, 3, 4])
    assert gq.ErrorSignals(listed).long(20.0) == pytest.approx(expected, abs=1e-11)
    with pytest.raises(gq.InputError, match="field_spread must be at most"):
        gq.lock(own.replace(ensemble=gq.Ensemble.gaussian(field_spread=1e-6)))
    with pytest.raises(gq.InputError, match="only an alkali atom"):
        listed.replace(atom=gq.TwoLevelAtom())


def test_another_species_is_one_row():
    row = gq.Species(
        2.5, 1011.910813e6, 120.605e6, 2.00233113, 0.666, -0.00029364, 27.679e-9, 795e-9
    )
    atom = gq.AlkaliAtom(species=row, magnetic_field=0.1 * GAUSS)
    splitting = tau * 3 * 1011.910813e6
    expected = ((2.00233113 + 0.00029364) * MAGNETON * 0.1 * GAUSS) ** 2 / (2 * splitting)
    assert atom.zeeman_shift == pytest.approx(expected) and atom.operators().levels == 24
    assert abs(gq.lock(clock(species=row), engine="exponential").concomitant) < pi / 10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Rb87"', '"K39"', "cpt.species must be one of Rb87, Cs133; got 'K39'"),
        ('"sigma+"', '"pi"', "one of sigma+, lin-par-lin, lin-perp-lin; got 'pi'"),
        ("level = 2", "level = 3", "cpt.excited_level must be one of 1, 2; got 3"),
        ('"0.3 uT"', "0.3", "must have a unit"),
        ('"0.3 uT"', '"3 T"', "must be at most 0.01 T"),
        ('species = "Rb87"', 'excited_decay = "1 /ns"', "needs a species, one of Rb87, Cs133"),
        ("rabi_ratio", "branching = 1\nrabi_ratio", "cpt.branching belongs to a Λ atom"),
        ('"300 kHz"', '"1 mW/cm^2"', "use the key intensity"),
        ("[probe]", '[probe]\nintensity = "1 W/m2"', "must give rabi or intensity, not both"),
    ],
)
def test_bad_input_says_what_is_known(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text((ALKALI / "rb87-sigma.toml").read_text().replace(old, new))
    result = gabrs("lock", path)
    assert result.exit_code == 2 and message in " ".join(result.stderr.split())


@pytest.mark.parametrize("spelling", ["3e-7 T", "0.0003 mT", "0.3 µT", "0.003 G", "3 mG", "300nT"])
def test_fields_come_in_any_unit(spelling):
    changes = {"cpt.magnetic_field": spelling, "cpt.species": "rb87"}
    atom = (
        gq.load_experiment(ALKALI / "cs-lin-perp-lin.toml")
        .replace(changes | {"cpt.excited_level": 1})
        .clock.atom
    )
    assert (atom.magnetic_field, atom.species) == (3e-7, "Rb87")
