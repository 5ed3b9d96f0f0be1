"""How true the estimated error is, and how often a refinement does harm.

    python benchmarks/trust.py [SEED]

Objects are 48 to 128 pixels wide, and have 4 to 30 views with 0.3 to 3% noise. A quarter of the
scans are wedges of 30° to 120°. A pixel is the object's if it has 5% of the peak.
"""

import itertools
import sys
import warnings

import numpy as np
from _objects import KINDS, MATERIALS, random_case
from quality import error, listed, reconstruct
from scipy.stats import spearmanr


def random_cases(kinds, count, rng):
    for kind in itertools.islice(itertools.cycle(kinds), count):
        views, noise = np.exp(rng.uniform(np.log([4, 0.003]), np.log([31, 0.03])))
        span = rng.uniform(30, 120) if rng.random() < 0.25 else 180
        size = int(rng.choice([48, 64, 96, 128]))
        yield kind, random_case(kind, int(views), noise, rng, size, span)


def judged(kind, case, refine="auto"):
    result, truth = reconstruct(case, refine), case["truth"]
    inside, ours = truth > 0.05 * truth.max(), error(result, case)
    missed, spread = abs(result.image - truth)[inside], result.spread[inside]
    return {
        "kind": kind,
        "wedge": np.ptp(case["angles"]) < 125,
        "estimate": result.estimated_error / ours,
        "covered": np.mean(missed <= 2 * spread),
        "rank": spearmanr(spread, missed).statistic,
        "gain": ours / error(reconstruct(case, None), case),
    }


def show(name, rows):
    if not rows:
        return
    estimate, covered, rank, gain = (
        np.array([row[key] for row in rows]) for key in ("estimate", "covered", "rank", "gain")
    )
    print(
        f"{name:22} {len(rows):5} {np.mean((estimate >= 0.6) & (estimate <= 1.6)):9.0%} "
        f"{np.median(estimate):6.2f} {estimate.min():5.2f} {estimate.max():5.2f} "
        f"{covered.mean():9.0%} {np.median(rank):5.2f} {np.sum(gain > 1):7} {gain.max():5.2f}",
        flush=True,
    )


def main(seed=0):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(int(seed))
    print(f"{'':29}estimate / true error        error in  rank   worse than entropy")
    print(f"{'':22} cases 0.6 to 1.6 median least  most  2 spreads  corr.  cases worst")
    show("Materials", real := [judged(*one) for one in random_cases(MATERIALS, 100, rng)])
    show("Drawings", drawn := [judged(*one) for one in random_cases(KINDS, 100, rng)])
    show("Both", real + drawn)
    show("Their wedges", [row for row in real + drawn if row["wedge"]])
    for kind in (*MATERIALS, *KINDS):
        show(f"  {kind}", [row for row in real + drawn if row["kind"] == kind])
    exact = [one[:2] for one in listed("field") if one[0].startswith(("asphalt", "shell"))]
    show("Real objects", [judged(*one) for one in exact])
    show("With a prior", [judged(*one) for one in random_cases(["change"], 12, rng)])
    show('refine="edges"', [judged(*one, "edges") for one in random_cases(MATERIALS, 20, rng)])


if __name__ == "__main__":
    main(*sys.argv[1:])
