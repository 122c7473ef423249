"""An alkali D1 line by plain NumPy, in another basis and with none of our code."""

import json
from math import sqrt, tau

import numpy as np
from exponential_support import stiff_expm
from support import ROOT

import gabrs_qutip as gq

ALKALI = ROOT / "tests" / "data" / "alkali"
ANSWERS = json.loads((ALKALI / "alkali-answers.json").read_text())
MAGNETON = tau * 13.9962449361e9
RUBIDIUM = {"spin": 1.5, "a": (3417.341305452e6, 407.24e6), "g": (2.00233113, 0.666)}
NUCLEAR_G, DECAY = -0.0009951414, 1 / 27.679e-9
RABI, SHIFT, PUMPING, READ_OUT, DARK_TIMES = tau * 3e5, tau * 20, 1e-3, 50e-6, (8e-3, 2e-3)
USUAL = {"magnetic_field": 4e-6, "one_photon_detuning": tau * 5e5, "rabi_ratio": 1.2}


def clock(polarisation="sigma+", species="Rb87", **settings):
    settings = USUAL | {"ground_relaxation": 10} | settings
    atom = gq.AlkaliAtom(species=species, polarisation=polarisation, **settings)
    pump = gq.Pulse.shaped(PUMPING, rabi=RABI, light_shift=SHIFT)
    return gq.Clock(pump, pump.stretched(READ_OUT), DARK_TIMES, atom=atom)


def spin(size):
    m = np.arange(size, -size - 1, -1)
    up = np.diag(np.sqrt(size * (size + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])


def ground_levels(coupling, zeeman, projection):
    """The energies and states of A·I·J + zeeman. Each energy counts from m = 0 of its own F.

    The states are F = 1 and then F = 2, each with m rising.
    """
    hyperfine = tau * RUBIDIUM["a"][0]
    # Rounding mixes states whose gap is small beside the splitting. F_z commutes with the
    # Hamiltonian, so adding it parts the sublevels and changes no state.
    _, states = np.linalg.eigh(hyperfine * (coupling + projection / 4) + zeeman)
    # The eigenvalues would be off by 1e-16 of the splitting, or 4e-8 rad in T₁. So take each
    # state's mean energy above its own F, in which no large numbers cancel.
    in_upper = (coupling + 5 / 4 * np.eye(8)) / 2  # I·J is −5/4 in F = 1 and 3/4 in F = 2.
    in_lower = np.eye(8) - in_upper
    energies = []
    for own, in_other, gap in ((states[:, :3], in_upper, 2), (states[:, 3:], in_lower, -2)):
        admixture = np.linalg.norm(in_other @ own, axis=0) ** 2
        means = gap * hyperfine * admixture + np.diag(own.conj().T @ zeeman @ own).real
        energies.extend(means - means[len(means) // 2])
    return np.array(energies), states


def plain_signal(vectors, level, detuning, jump, *, dephasing=0, quenching=0, absorbed=False):
    """The photons at T₁ for rubidium with the usual settings. The excited term stays uncoupled."""
    electron = np.array([np.kron(part, np.eye(4)) for part in spin(0.5)])
    nucleus = np.array([np.kron(np.eye(2), part) for part in spin(1.5)])
    coupling = (electron @ nucleus).sum(axis=0)
    ground_zeeman, excited_zeeman = (
        MAGNETON * USUAL["magnetic_field"] * (g * electron[2] + NUCLEAR_G * nucleus[2])
        for g in RUBIDIUM["g"]
    )
    energies, states = ground_levels(coupling, ground_zeeman, electron[2] + nucleus[2])
    excited = tau * RUBIDIUM["a"][1] * coupling + excited_zeeman
    upper = np.arange(8) >= 3
    origin = tau * RUBIDIUM["a"][1] * (level * (level + 1) - 4.5) / 2 + USUAL["one_photon_detuning"]
    static = np.diag(np.append(energies, np.full(8, -origin))).astype(complex)
    static[8:, 8:] += excited
    lit, photon = np.diag(np.arange(16) >= 8) * 1.0, np.diag(np.append(upper, np.zeros(8)))

    def up(operator, levels):
        return np.pad(operator @ states * levels, ((8, 0), (0, 8)))

    def dissipator(c):
        loss = c.conj().T @ c / 2
        return np.kron(c, c.conj()) - np.kron(loss, np.eye(16)) - np.kron(np.eye(16), loss.T)

    dipole = 2 / sqrt(3) * electron
    flips = [np.kron(np.outer(i, j), np.eye(4)) for i in np.eye(2) for j in np.eye(2)]
    jumps = [sqrt(2 * dephasing) * lit]
    for levels in (upper, ~upper):
        jumps += [sqrt(DECAY) * up(part, levels).conj().T for part in dipole]
        jumps += [sqrt(quenching / 2) * up(flip, levels).conj().T for flip in flips]
    jumps += [sqrt(10 / 8) * np.outer(i, j) for i in np.eye(16)[:8] for j in np.eye(16)[:8]]
    decay = sum(map(dissipator, jumps))
    a, b = (np.tensordot(np.array(v) / np.linalg.norm(v), dipole, 1) for v in vectors)

    def after(state, time, is_lit, phase=0.0):
        drive = -RABI / 2 * (up(a, ~upper) + 1.2 * np.exp(1j * phase) * up(b, upper))
        h = static - detuning * photon + is_lit * (drive + drive.conj().T + SHIFT * photon)
        whole = np.pad(decay - 1j * (np.kron(h, np.eye(16)) - np.kron(np.eye(16), h.T)), (0, 1))
        whole[-1, :-1] = (DECAY + quenching * absorbed) * lit.ravel()
        return stiff_expm(whole * time) @ np.append(state[:256], 0)

    before = after(after((np.eye(16) - lit).ravel() / 8, PUMPING, True), DARK_TIMES[0], False)
    end = after(before, READ_OUT, True, jump)
    return (end[-1] + absorbed * (end - before)[:-1] @ lit.ravel()).real
