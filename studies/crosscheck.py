"""The paper's superoperators and identities against QuTiP's propagators."""

import re
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import journal_figure, points

DRAWS, SEED = 40, 0
FLOOR = 1e-17  # Where an exact zero is drawn.


def main(out: Path) -> bool:
    checks = gq.cross_check(DRAWS, seed=SEED, progress=True)
    print(f"{'Worst of ' + str(DRAWS) + ' draws':36}{'error':>9}{'mistuned':>10}")
    for check in checks:
        numbers = f"{check.errors.max():9.1e}{check.controls.max():10.1e}"
        print(f"{check.name:36}{numbers}  {'ok' if check.passed else 'FAILED'}")
    gq.write_table(
        out / "crosscheck-table.csv",
        (
            {"check": c.name, "worst_error": c.errors.max(), "mistuned": c.controls.max()}
            for c in checks
        ),
        digits=2,
    )

    rows = np.arange(len(checks))
    with journal_figure(out / "crosscheck", height=3.3) as (ax,):
        errors = np.maximum([check.errors for check in checks], FLOOR)
        points(ax, errors.ravel(), np.repeat(rows, DRAWS), "algebra − QuTiP, each draw")
        controls = [check.controls.max() for check in checks]
        points(ax, controls, rows, "control: δ and $α_+$ mistuned by 0.001", 1)
        ax.axvline(1e-9, color="grey", linewidth=0.8, label="limit")
        ax.set_yticks(rows, [re.sub(r"(\w_\w)", r"$\1$", check.name) for check in checks])
        ax.set(xscale="log", xlabel="Largest error of an element", ylim=(len(rows), -1))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return all(check.passed for check in checks)


if __name__ == "__main__":
    gq.run_study(main)
