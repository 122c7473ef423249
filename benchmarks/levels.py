"""The exponential engine beside mesolve, on atoms of up to 48 levels. It must never be slower."""

import math
import time
from itertools import product

import numpy as np
import qutip
from timing import finish, print_machine, report

import gabrs_qutip as gq
from gabrs_qutip.engines.memo import forget


def heating_ion(levels: int) -> gq.QutipAtom:
    """Sparse: two levels and a mode that the drive couples to its neighbours."""
    motion = qutip.tensor(qutip.qeye(2), qutip.destroy(levels // 2))
    up = qutip.tensor(qutip.sigmap(), qutip.qeye(levels // 2))
    start = qutip.tensor(qutip.fock_dm(2, 1), qutip.thermal_dm(levels // 2, 1.0))
    return gq.QutipAtom(
        detuning=up * up.dag(),
        drive=up * (1 + 0.1j * (motion + motion.dag())),
        static=3 * motion.dag() * motion,
        collapse=[0.05 * motion, 0.05 * motion.dag()],
        initial=start,
        observable=up * up.dag(),
    )


def full_matrices(levels: int) -> gq.QutipAtom:
    """Dense: every level of each half is coupled to every other."""
    half = levels // 2
    up = qutip.tensor(qutip.sigmap(), qutip.rand_unitary(half, seed=1))
    mixing = [qutip.tensor(qutip.qeye(2), qutip.rand_herm(half, 1, seed=n)) for n in (2, 3)]
    return gq.QutipAtom(
        detuning=up * up.dag(),
        drive=up,
        static=mixing[0],
        collapse=[0.2 * up.dag(), 0.1 * mixing[1]],
        initial=qutip.basis([2, half], [1, 0]),
        observable=up * up.dag(),
    )


def timed(clock: gq.Clock, engine: str, points: int) -> tuple[float, np.ndarray]:
    """From an atom that the engine has not met. The shortest of up to three runs."""
    gq.ErrorSignals(clock.replace(atom=heating_ion(12)), engine).long(0.0)  # It loads all code.
    times: list[float] = []
    while len(times) < 3 and sum(times) < 2:
        forget()
        began = time.perf_counter()
        values = gq.ErrorSignals(clock, engine).long(np.linspace(0.01, 0.1, points))
        times.append(time.perf_counter() - began)
    return min(times), values


if __name__ == "__main__":
    print_machine()
    atoms = {
        f"{build.__name__.replace('_', ' ')}, {levels} levels": build(levels)
        for build, levels in (
            *product([heating_ion], (4, 8, 16, 24, 48)),
            *product([full_matrices], (4, 8, 16, 24)),
        )
    }
    for name, atom in (
        {"two levels": gq.TwoLevelAtom(gq.Relaxation(dephasing=0.01))} | atoms
    ).items():
        ratios, differences = [], []
        for shape, points in product(("rectangular", "hann"), (1, 8)):
            pulse = gq.Pulse.shaped(3.0, area=math.pi / 2, light_shift=0.3, shape=shape)
            clock = gq.Clock(pulse, pulse, (40.0, 5.0), atom=atom)
            (slow, exact), (fast, values) = (
                timed(clock, e, points) for e in ("mesolve", "exponential")
            )
            ratios.append(slow / fast)
            differences.append(np.abs(values - exact).max())
        report(f"{name}: least speed over mesolve", min(ratios), least=1)
        report("  largest difference", max(differences), most=1e-8)
    finish()
