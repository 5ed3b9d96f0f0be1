"""The keywords of `read_scan`, and those of a table's image, as controls."""

from ..io.exposure import KINDS
from ..io.units import ANGLE_UNITS
from .form import Control, choice, entry, folded, tick

_EITHER = {"auto": None, "yes": True, "no": False}

TEXT = ("angles", "data", "crop", "axes", "dataset", "unit", "extent", "slices")
"""The entries in which even a number is text."""

DISTANCES = ("source_to_axis", "axis_to_detector")

BEAM = folded(
    "Beam and sizes",
    {
        "beam": choice(
            "Beam",
            {"parallel, or as in the file": None, "fan": "fan", "cone": "cone"},
            "Each row as a fan of its own, or all rows as one cone.",
        ),
        "source_to_axis": entry("Source", "distance to the axis", "From the source to the axis."),
        "axis_to_detector": entry(
            "Detector", "distance from the axis", "From the axis to the detector."
        ),
        "center_row": entry("Centre row", "the middle", "The row that is level with the source."),
        "bin_size": entry("Bin size", "auto", "The width of a detector pixel."),
        "pixel_size": entry("Pixel size", "auto", "The width of an image pixel."),
        "unit": entry("Unit", "such as mm", "The unit of these lengths."),
        "angle_unit": choice(
            "Angle unit",
            {"auto": None} | {unit: unit for unit in ANGLE_UNITS},
            "That of the angles, whatever a file says.",
        ),
    },
)

FILE = folded(
    "Reading",
    {
        "kind": choice(
            "Kind", {"auto": None} | {kind: kind for kind in KINDS}, "What the file holds."
        ),
        "binning": Control(
            "spin", "How many bins are averaged into one.", "Binning", 1, limits=(1, 32, 1)
        ),
        "invert": tick("Invert", "For an object of negative contrast."),
        "background": entry("Background", "none", "A level to subtract, or auto."),
        "beam_hardening": entry("Hardening", "none", "An exponent, such as 1.15."),
        "crop": entry("Crop", "START:STOP", "The detector columns to keep."),
        "flats": entry("Flats", "the file's", "A file of the open beam, or its level."),
        "darks": entry("Darks", "the file's", "A file taken without beam, or its level."),
        "axes": entry("Axes", "views,slices,bins", "Their order in the file."),
        "dataset": entry("Data set", "auto", "Which array of the file to read."),
        "tilt_axis": choice(
            "Tilt axis",
            {"auto": None, "vertical": "vertical", "horizontal": "horizontal"},
            "How the rotation axis lies in each view.",
        ),
        "header": choice("Header", _EITHER, "Whether a table's first row holds headings."),
        "labels": choice("Labels", _EITHER, "Whether a table's first column holds labels."),
    },
)

WINDOW = {
    "extent": entry("Extent", "auto, or such as -5:5, -3:3", "The image's limits, across and up."),
    "shape": entry("Pixels", "auto", "How many the image has along its longer side."),
}
