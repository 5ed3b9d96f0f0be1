"""Segment the discs of the Helsinki Tomography Challenge 2022 from few views, and from wedges.

    python benchmarks/helsinki.py [BINNING [FOLDER]]

Each image comes from refine="auto", and is cut at Otsu's threshold. It has first the raw data
alone, and then what one who made the disc would know: its outline as the support, and as the upper
bound the density of the plastic, which is that of the picture from all views.
The score is the Matthews correlation with the organisers' segmentation, on their 512² grid.
BINNING is 4 by default, which gives 128² images. FOLDER holds the challenge's training set
(Meaney et al., CC BY 4.0).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from scipy.ndimage import binary_fill_holes
from skimage.filters import threshold_otsu
from skimage.transform import resize

import napari_mart as nm

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "htc2022"
DISCS = ("ta", "tb", "tc", "td")
BEAM_HARDENING = 1.15
# The scans have a view every half degree. The wedges use one every 3°.
VIEWS = {"8 views over 180°": range(0, 360, 45)} | {
    f"{degrees}° wedge": range(0, 2 * degrees + 1, 6) for degrees in (90, 60, 30)
}


def load(folder, disc, binning, exponent=BEAM_HARDENING):
    path = Path(folder) / f"htc2022_{disc}_full.mat"
    stored = scipy.io.loadmat(path.with_stem(path.stem + "_recon_fbp_seg"))
    (segmentation,) = (value for name, value in stored.items() if not name.startswith("_"))
    return nm.read_scan(path, beam_hardening=exponent, binning=binning), segmentation > 0


def known_of(scan, segmentation):
    whole = nm.reconstruct(scan, views=90).image
    plastic = resize(segmentation * 1.0, whole.shape)
    return {"support": binary_fill_holes(plastic > 0.1), "upper": np.median(whole[plastic > 0.99])}


def score(scan, segmentation, views, **known):
    image = nm.reconstruct(scan, views=list(views), refine="auto", **known).image
    image = resize(image, segmentation.shape, order=1, mode="edge")
    # For two yes-or-no images, Matthews' correlation is Pearson's.
    return np.corrcoef((image > threshold_otsu(image)).ravel(), segmentation.ravel())[0, 1]


def main(binning=4, folder=FOLDER):
    if not Path(folder).is_dir():
        print(f"{folder} is absent. Give the folder that holds the challenge's .mat files.")
        return
    warnings.simplefilter("ignore", nm.DataWarning)  # of the repairs
    for title, exponent in (("Raw data", None), ("Support and upper", BEAM_HARDENING)):
        discs = [load(folder, disc, int(binning), exponent) for disc in DISCS]
        known = [known_of(*disc) if exponent else {} for disc in discs]
        print(f"{title:18}", *(f"{name:>6}" for name in (*DISCS, "mean")))
        for name, views in VIEWS.items():
            scores = [score(*disc, views, **one) for disc, one in zip(discs, known, strict=True)]
            print(f"{name:18}", *(f"{one:.4f}" for one in (*scores, np.mean(scores))), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
