"""A user's global QuTiP settings, and QuTiP's restricted spaces."""

import pickle
from math import pi, sin

import numpy as np
import pytest
import qutip
from support import RATES, integrate, paper_clock, steady

import gabrs_qutip as gq

COARSE = {"auto_tidyup_atol": 1e-3, "atol": 1e-3, "default_dtype_scope": "full"}


@pytest.mark.timeout(60)
@pytest.mark.parametrize(
    "settings",
    [
        {"function_coefficient_style": "dict"},
        {"auto_tidyup_dims": False, "auto_real_casting": False},
        *({"default_dtype": kind} | COARSE for kind in ("csr", "dia", "dense")),
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_global_settings_change_no_signal_and_are_kept(settings):
    rates = RATES | {"ground_to_excited": 1e-7}
    shaped = (2, lambda t: sin(pi * t / 2) ** 2, lambda t: 0.1 - 0.4 * sin(pi * t / 2) ** 4)
    expected = integrate([shaped, steady(3, 0, 0.1), shaped], rates)[0].real
    pulse = gq.Pulse.shaped(2, rabi=1.0, shape="hann", light_shift=0.4)
    with qutip.CoreOptions(**settings):
        atom = gq.TwoLevelAtom(gq.Relaxation(**rates))
        for engine in ("mesolve", "exponential"):
            found = gq.signal(gq.RamseySequence(pulse, 3, pulse), 0.1, atom=atom, engine=engine)
            assert found == pytest.approx(expected, abs=1e-10)
        assert qutip.settings.core.options == qutip.CoreOptions(**settings).options


def atom_in_a_cavity(lower, photon, vacuum):
    return gq.QutipAtom(
        detuning=lower.dag() * lower + photon.dag() * photon,
        shift=lower.dag() * lower,
        static=0.2 * (lower.dag() * photon + photon.dag() * lower),
        drive=lower.dag(),
        collapse=[0.5 * photon],
        initial=vacuum,
        observable=lower.dag() * lower,
    )


@pytest.mark.parametrize("engine", ["mesolve", "exponential"])
def test_an_atom_on_a_restricted_space_equals_the_same_levels_written_out(engine):
    lower, photon = qutip.enr_destroy([2, 3], 1)
    vacuum = qutip.enr_fock([2, 3], 1, [0, 0])
    restricted = pickle.loads(pickle.dumps(atom_in_a_cavity(lower, photon, vacuum)))
    empty, excited, emitted = (qutip.basis(3, level) for level in range(3))
    plain = atom_in_a_cavity(empty * excited.dag(), empty * emitted.dag(), empty)
    one, other = (
        gq.ErrorSignals(paper_clock(0.5, atom=atom), engine).long(np.array([-0.1, 0.2]))
        for atom in (restricted, plain)
    )
    assert np.abs(other).min() > 0.01
    np.testing.assert_allclose(one, other, atol=1e-11)
    # Its operators still combine with the user's.
    assert (restricted.hamiltonian(0.1, paper_clock(0.5).first)(0.5) * vacuum).norm() == 0.5


def test_restricted_and_full_spaces_do_not_mix():
    with pytest.raises(gq.InputError, match="initial must act on 3 levels"):
        atom_in_a_cavity(*qutip.enr_destroy([2, 3], 1), qutip.basis([2, 3], [0, 0]))
