"""The paper's claims and our own questions, measured. Fails if a verdict is not as documented."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import journal_figure, legend_above, points

DRAWS, SEED = 300, 0
FLOOR = 1e-18  # Where an exact zero is drawn.
FAR_BELOW = 0.03  # Of a limit. What is smaller is drawn here, since much of it is rounding.
GROUPS = {False: "The paper's claims", True: "Our own questions, which the paper does not claim"}


def main(out: Path) -> bool:
    evidence = gq.check_claims(DRAWS, seed=SEED, progress=True)
    findings, draws = evidence.findings, evidence.draws
    groups = {
        title: [f for f in findings if f.claim.ours == ours] for ours, title in GROUPS.items()
    }
    for title, group in groups.items():
        print(f"{title}\n")
        for finding in group:
            claim = finding.claim
            surprise = (
                "" if finding.as_documented else f"  DIFFERS from the documented {claim.documented}"
            )
            print(f"{claim.statement} [{claim.place}]: {finding.outcome}{surprise}")
            print(f"    {claim.quantity}: {finding.value:.2g} (limit {claim.limit:g})", end="; ")
            print(f"{claim.contrast}: {finding.contrast:.2g}")
        print()
    outcomes = Counter(draw.outcome for draw in draws)
    unlocked = [draw for draw in draws if draw.outcome != "locked"]
    print(f"{outcomes['locked']} of {DRAWS} random clocks lock; {len(unlocked)} have no lock.")
    for draw in unlocked:
        print(f"    draw {draw.number}, {draw.variant} variant: {draw.outcome}")
    gq.write_table(out / "claims-table.csv", (finding.row() for finding in findings), digits=4)
    gq.write_table(out / "claims-draws.csv", map(asdict, draws), digits=4)

    with journal_figure(out / "claims", width="single", height=2.9) as (ax,):
        numbers = np.array([draw.number for draw in draws])
        points(ax, numbers, [abs(draw.ramsey_shift) for draw in draws], "plain Ramsey", 4)
        for style, variant in enumerate(("phase", "frequency-step", "duration")):
            own = np.array([(d.number, abs(d.shift)) for d in draws if d.variant == variant])
            points(ax, own[:, 0], np.maximum(own[:, 1], FLOOR), variant, style)
        label = f"no lock ({len(unlocked)})"
        look: dict[str, Any] = {"color": "grey", "linewidth": 0.6, "linestyle": ":"}
        ax.vlines([draw.number for draw in unlocked], FLOOR, 10, label=label, **look)
        ax.axhline(1e-9, color="grey", linewidth=0.8, label="limit")
        ax.set(yscale="log", xlabel="Random clock", ylabel="$|δT_1|$ (rad)")
        ax.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=3, handlelength=1)

    with journal_figure(
        out / "claims-verdicts", 2, height=1.6 + 0.14 * len(findings), digits=3
    ) as panels:
        panels[0].get_gridspec().set_height_ratios([len(group) for group in groups.values()])  # type: ignore[union-attr]
        panels[1].sharex(panels[0])
        for ax, (title, group) in zip(panels, groups.items(), strict=True):
            rows = np.arange(len(group))
            ratios = np.array([(f.value, f.contrast) for f in group]).T / [
                f.claim.limit for f in group
            ]
            points(ax, np.maximum(ratios[0], FAR_BELOW), rows, "as claimed")
            points(ax, np.maximum(ratios[1], FAR_BELOW), rows, "control, or condition broken", 1)
            ax.axvline(1, color="grey", linewidth=0.8)
            ax.set_yticks(
                rows,
                [f"{f.claim.key}: {'yes' if f.outcome == 'yes' else f.verdict}" for f in group],
            )
            ax.set(
                title=title,
                xscale="log",
                xlabel=f"Measured / limit, or {FAR_BELOW} if less",
                ylim=(len(rows), -1),
            )
        legend_above(panels[0])
    return all(finding.as_documented for finding in findings)


if __name__ == "__main__":
    gq.run_study(main)
