"""The controls of the Reconstruct panel and its plots that belong to no one scan."""

from .export import FORMATS
from .form import HELP, Control, beside, button, choice, folded, in_rows, slider, tick
from .pictures import CHANGE, FBP, SPREAD

SOURCE = {
    "tab": choice(
        "",
        {"Explore": "explore", "Measure": "measure"},
        "Explore simulates a scan of a known object. Measure reconstructs a real one.",
    )._replace(kind="tabs"),
    "open:scan": button(
        "Scan…", "Open any scan or saved result, TIFF and NPY included.", "Open", "open"
    ),
    "open:chords": button(
        "Chords…",
        "Open a table of lines of sight, with the columns x0, y0, x1, y1 and any weight.",
        kind="open",
    ),
    "open:matrices": button(
        "Matrices…",
        "Open a table of a beam's transfer matrices, with the columns R11 and R12.",
        kind="open",
    ),
    "scan": choice("Scan", {"none": None}, "A scan that was opened, or any layer of projections."),
}

EXTRAS = folded(
    "More pictures",
    in_rows(
        "extra",
        {
            CHANGE: tick(CHANGE, "The reconstruction minus the prior."),
            SPREAD: tick(
                SPREAD, "The error that each pixel is expected to have. It needs a refinement."
            ),
            FBP: tick(
                FBP, "The classical method on the same views, for comparison. For a cone it is FDK."
            ),
        },
        1,
    ),
)

TRANSPORT = {
    "run": button("Run", "Reconstruct one image with these settings.", ""),
    "run_stack": button("Run stack", "Reconstruct all slices or frames."),
    "step": button("Step", "Take one iteration."),
    "continue": button("Continue", "Go on from where the run stopped."),
    "stop": button("Stop", "End the run, and keep what it has reached."),
    "live": tick("Live", "Run again whenever a setting or a layer changes.", True),
}

OUTCOME: dict[str, Control] = {
    "keep": button("Keep", "Hold this picture and its curves, to compare other runs with.", ""),
    "in_3d": tick("Show in 3-D", "Give the volume the whole canvas, to turn with the mouse."),
    "save": button("Save…", "Save the image, or the whole result as .h5.", kind="save")._replace(
        options=FORMATS
    ),
    "copy": button("Copy as script", "Copy Python that gives this very result.", ""),
    "plots": button("Plots", "Bring back the dock with the plots."),
    "reset": button("Reset", "Go back to the settings that this tab began with."),
    "help": HELP,
}

PLOTS = {
    **in_rows(
        "plot",
        {
            "error": tick(
                "Error", "‖image − truth‖/‖truth‖ by iteration, where the truth is known.", True
            ),
            "residual": tick(
                "Residual", "How far the ray sums are from the data, by iteration.", True
            ),
            "entropy": tick(
                "Entropy", "The image's entropy against the prior, by iteration.", True
            ),
            "profile": tick("Profile", "One view, as measured and as the image gives it."),
        },
        4,
    ),
    "rays": tick("Rays", "Draw some of one view's rays over the image."),
    "view": beside(slider("View", 0, (0, 0, 1), "Whose profile and rays to show.")),
}
