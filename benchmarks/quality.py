"""Compare refine="auto" with peers that were tuned with the truth in hand.

    python benchmarks/quality.py [reference] [field] [fresh] [real] [pictures]

reference  the twelve cases in ../shared/quality, if they are there, against their listed peers
field      the measured scans and real objects in ../shared/field, likewise
fresh      random objects, against peers tuned here, and how well the spread follows the error
real       other real slices from ../shared/data, likewise
pictures   draws docs/images/refinement.png and docs/images/quality.png (not run by default)
"""

import csv
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from _objects import KINDS, random_case
from _real import DATA, real_cases
from _tuned import PEERS
from scipy.stats import gmean, spearmanr

import napari_mart as nm
from napari_mart.benchmarking import metrics

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SEED = 3
SCANS = [(4, 0.005), (8, 0.02), (16, 0.01)]  # views, and noise as a share of the peak


def error(image, case):
    return metrics.error(image, case["truth"])


def reconstruct(case, refine):
    given = {"center": float(case["center"]), "prior": case.get("prior")}
    return nm.reconstruct(case["sinogram"], case["angles"], refine=refine, **given)


def tuned(peer, case):
    return min(PEERS[peer](case), key=lambda image: error(image, case))


def compare(cases):
    """Print a row for each name, case and dict of the peers' errors."""
    print(
        f"{'case':12} entropy   auto  best peer            ratio  seconds  choice              "
        "spread's rank correlation: disc, object"
    )
    rows = []
    for name, case, peers in cases:
        start = time.perf_counter()
        auto = reconstruct(case, "auto")
        seconds = time.perf_counter() - start
        plain, ours = error(reconstruct(case, None).image, case), error(auto.image, case)
        peer, truth = min(peers, key=peers.get), case["truth"]
        ranks = [
            spearmanr(auto.spread[where], abs(auto.image - truth)[where]).statistic
            for where in (metrics.inscribed_disc(truth.shape), truth > 0.05 * truth.max())
        ]
        choice = "{refine} {strength:g}".format(**auto.settings)
        choice += ", bounded" * bool(auto.settings["upper"])
        rows.append((plain / peers[peer], ours / peers[peer], seconds, *ranks))
        print(
            f"{name:12} {plain:7.3f} {ours:6.3f}  {peers[peer]:.3f} {peer:14} {rows[-1][1]:5.2f} "
            f"{seconds:8.1f}  {choice:19} {ranks[0]:5.2f} {ranks[1]:5.2f}",
            flush=True,
        )
    plain, ratios, seconds, *ranks = np.transpose(rows)
    print(
        f"Against the best peer: entropy {gmean(plain):.2f}, auto {gmean(ratios):.2f} (geometric "
        f"means), at worst {ratios.max():.2f}. Slowest {seconds.max():.1f} s. Median rank "
        f"correlation: disc {np.median(ranks[0]):.2f}, object {np.median(ranks[1]):.2f}.\n"
    )


def compare_with_tuned(cases):
    compare((name, c, {peer: error(tuned(peer, c), c) for peer in PEERS}) for name, c in cases)


def listed(name):
    """Yield the name, the case and the peers' errors for each row of a folder's peers.csv."""
    if not (folder := SHARED / name).is_dir():
        print(f"{folder} is absent, so its cases are left out.")
        return
    with (folder / "peers.csv").open() as file:
        for row in csv.DictReader(file):
            case = row.pop("case")
            yield case, dict(np.load(folder / f"{case}.npz")), {k: float(v) for k, v in row.items()}


def reference():
    if cases := list(listed("quality")):
        with warnings.catch_warnings(action="ignore", category=nm.DataWarning):  # some are real
            compare(cases)


def field_error(result, case):
    """Score a slice or a stack by its truth, or else by the views that were not used."""
    if "truth" in case:
        disc = metrics.inscribed_disc(result.geometry.shape)
        found, wanted = result.image[..., disc], case["truth"][..., disc]
    else:
        unused = result.geometry.replace(angles=case["unused_angles"])
        found, wanted = nm.project(result.image, unused), case["unused"]
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def field():
    ratios = []
    for name, case, peers in listed("field"):
        with warnings.catch_warnings(action="ignore", category=nm.DataWarning):
            plain, auto = (field_error(reconstruct(case, one), case) for one in (None, "auto"))
        ratios.append((plain / peers["sirt_tuned"], auto / min(peers.values())))
        print(
            f"{name:12} entropy {plain:.3f}, auto {auto:.3f}: {ratios[-1][1]:.2f} × the best peer"
        )
    if ratios:
        plain, auto = np.transpose(ratios)
        print(
            f"Entropy against SIRT {gmean(plain):.3f}. Auto against the best peer "
            f"{gmean(auto):.3f}, at worst {auto.max():.2f}.\n"
        )


def fresh():
    rng = np.random.default_rng(SEED)
    compare_with_tuned(
        (f"{kind}-{views}", random_case(kind, views, noise, rng))
        for kind in [*KINDS, "change"]
        for views, noise in SCANS
    )


def real():
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the real scans are left out.")
        return
    with warnings.catch_warnings(action="ignore", category=nm.DataWarning):  # they have real flaws
        compare_with_tuned(real_cases((4, 8, 16)))


def draw(path, rows):
    """Save a row of pictures for each name, case and dict of images."""
    from matplotlib.figure import Figure

    width = len(rows[0][2]) + 1
    figure = Figure(figsize=(1.9 * width, 2.05 * len(rows)), layout="constrained")
    for panels, (name, case, images) in zip(figure.subplots(len(rows), width), rows, strict=True):
        titled = {name: case["truth"]} | {
            f"{k}: {error(v, case):.3f}": v for k, v in images.items()
        }
        for panel, (title, image) in zip(panels, titled.items(), strict=True):
            panel.imshow(image, cmap="gray", vmin=0, vmax=case["truth"].max())
            panel.set_title(title, fontsize=10)
            panel.set_axis_off()
    figure.savefig(path, dpi=90)


def pictures():
    rng, folder = np.random.default_rng(SEED), ROOT / "docs" / "images"
    views = {"holes": 6, "head": 12, "change": 6, "spiral": 6, "grainy": 8}
    ours, theirs = [], []
    for kind, count in views.items():
        name, case = f"{kind}, {count} views", random_case(kind, count, 0.01, rng)
        images = {r or "entropy": reconstruct(case, r).image for r in (None, "smooth", "edges")}
        ours.append((name, case, images))
        images = {f"tuned {peer}": tuned(peer, case) for peer in PEERS}
        theirs.append((name, case, images | {"auto": reconstruct(case, "auto").image}))
    draw(folder / "refinement.png", ours[:4])
    draw(folder / "quality.png", theirs)


def main(*names):
    for refine in ("smooth", "edges"):  # compile the kernels
        nm.reconstruct(nm.simulate("blobs", [0, 60, 120], size=100), refine=refine, strength=1)
    parts = {part.__name__: part for part in (reference, field, fresh, real, pictures)}
    for name in names or ("reference", "field", "fresh", "real"):
        parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
