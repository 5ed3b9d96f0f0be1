"""Compare refine="auto" with peers that were tuned with the truth in hand.

    python benchmarks/quality.py [reference] [field] [fresh] [materials] [wedges] [real] [pictures]

reference  the twelve cases in ../shared/quality, if they are there, against their listed peers
field      the measured scans and real objects in ../shared/field, likewise
fresh      random drawings, against peers tuned here
materials  random rock, bone, wood, foam and tissue, likewise
wedges     both sorts from 30° and 60°, likewise
real       other real slices from ../shared/data, likewise
pictures   draws docs/images/refinement.png and docs/images/quality.png (not run by default)
"""

import csv
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from _objects import KINDS, MATERIALS, random_case
from _real import DATA, real_cases
from _tuned import PEERS
from scipy.stats import gmean

import napari_mart as nm
from napari_mart.benchmarking import metrics

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SEED = 3
SCANS = [(4, 0.005), (8, 0.02), (16, 0.01)]  # views, and noise as a share of the peak


def error(found, case):
    """Score an image or a result by its truth, or else by the views that were not used."""
    if "truth" in case:
        return metrics.error(getattr(found, "image", found), case["truth"])
    views = nm.project(found.image, found.geometry.replace(angles=case["unused_angles"]))
    return np.linalg.norm(views - case["unused"]) / np.linalg.norm(case["unused"])


def reconstruct(case, refine):
    given = {"center": float(case["center"]), "prior": case.get("prior")}
    return nm.reconstruct(case["sinogram"], case["angles"], refine=refine, **given)


def tuned(peer, case):
    return min(PEERS[peer](case), key=lambda image: error(image, case))


def compare(cases):
    """Print a row for each name, case and dict of the peers' errors."""
    print(f"{'case':12} entropy   auto  estimate  best peer            ratio  seconds  choice")
    rows = []
    for name, case, peers in cases:
        start = time.perf_counter()
        auto = reconstruct(case, "auto")
        seconds = time.perf_counter() - start
        plain, ours = error(reconstruct(case, None), case), error(auto, case)
        peer = min(peers, key=peers.get)
        sirt = next(value for label, value in peers.items() if label.lower().startswith("sirt"))
        rows.append((plain / sirt, plain / peers[peer], ours / peers[peer]))
        print(
            f"{name:12} {plain:7.3f} {ours:6.3f} {auto.estimated_error:9.3f}  {peers[peer]:.3f} "
            f"{peer:14} {rows[-1][2]:5.3f} {seconds:8.1f}  {auto.settings['refine']}",
            flush=True,
        )
    if rows:
        sirt, plain, ratios = np.transpose(rows)
        print(
            f"Against the best peer: entropy {gmean(plain):.2f}, auto {gmean(ratios):.3f} "
            f"(geometric means), at worst {ratios.max():.3f}. Entropy / SIRT: {gmean(sirt):.2f}.\n"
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
    compare(listed("quality"))


def field():
    compare(listed("field"))


def fresh():
    rng = np.random.default_rng(SEED)
    compare_with_tuned(
        (f"{kind}-{views}", random_case(kind, views, noise, rng))
        for kind in [*KINDS, "change"]
        for views, noise in SCANS
    )


def materials():
    rng = np.random.default_rng(SEED)
    compare_with_tuned(
        (f"{kind}-{views}", random_case(kind, views, noise, rng))
        for kind in MATERIALS
        for views, noise in SCANS
    )


def wedges():
    rng = np.random.default_rng(SEED)
    compare_with_tuned(
        (f"{kind}-{span}°", random_case(kind, 12, 0.005, rng, span=span))
        for kind in ("holes", "head", "grainy", "rock", "bone")
        for span in (30, 60)
    )


def real():
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the real scans are left out.")
        return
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
            panel.imshow(image, cmap="gray", vmin=0, vmax=np.quantile(case["truth"], 0.999))
            panel.set_title(title, fontsize=10)
            panel.set_axis_off()
    figure.savefig(path, dpi=90)


def pictures():
    rng, folder, rows = np.random.default_rng(SEED), ROOT / "docs" / "images", []
    for kind, count in {"holes": 6, "spiral": 6, "bone": 8, "rock": 16}.items():
        case, ways = random_case(kind, count, 0.01, rng), (None, "smooth", "edges", "learned")
        images = {way or "entropy": reconstruct(case, way).image for way in ways}
        rows.append((f"{kind}, {count} views", case, images))
    draw(folder / "refinement.png", rows)
    rows = []
    for name, case, _ in listed("field"):
        if case["sinogram"].ndim == 2:
            images = {f"tuned {peer}": tuned(peer, case) for peer in PEERS}
            label = "{}, {} views".format(*name.split("-"))
            rows.append((label, case, images | {"auto": reconstruct(case, "auto").image}))
    if rows:
        draw(folder / "quality.png", rows)


def main(*names):
    warnings.simplefilter("ignore", nm.DataWarning)  # real scans have real flaws
    nm.reconstruct(nm.simulate("blobs", [0, 60, 120], size=100), refine="auto")  # which compiles
    parts = {
        part.__name__: part for part in (reference, field, fresh, materials, wedges, real, pictures)
    }
    for name in names or list(parts)[:-1]:
        parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
