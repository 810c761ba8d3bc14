"""Figures, drawn with Matplotlib and no display."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from daq.output.export import replacing
from daq.results import Consensus
from drivers.errors import InputError

if TYPE_CHECKING:
    from daq.analysis.plan import Plan

INK, ACCENT, WARNING, FAINT = "#1c2733", "#0b6aa8", "#b4530a", "#d5dbe1"
_MOST_PANELS = 12

matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # a label with two dollar signs is not a formula
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "grid.color": FAINT,
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
    }
)


def save(figure: Figure, path: Path) -> None:
    form = path.suffix.lower().lstrip(".")
    if form not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg, .pdf or .jpg")
    with replacing(path) as file:
        figure.savefig(file, format=form, dpi=130)


def comparison_figure(results: Sequence[Consensus]) -> Figure:
    shown = results[:_MOST_PANELS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    rows = math.ceil(len(shown) / columns)
    width = min(max(3.6, 0.32 * max(len(result.equivalence) for result in shown)), 20)
    figure = Figure(figsize=(max(width * columns, 6.5), 3.4 * rows + 0.4))
    for n, result in enumerate(shown, 1):
        axes, band = figure.add_subplot(rows, columns, n), 2 * result.u_reference
        axes.axhspan(result.reference - band, result.reference + band, color=ACCENT, alpha=0.15, lw=0)
        axes.axhline(result.reference, color=ACCENT, lw=1)
        for place, lab in enumerate(result.equivalence):
            colour, face = (INK, INK) if lab.included else (WARNING, "white")
            axes.errorbar(place, result.reference + lab.d, 2 * lab.u, fmt="o", ms=4, color=colour, mfc=face, capsize=3)
        names = [lab.lab[:24] for lab in result.equivalence]
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
        axes.set(xlim=(-0.6, len(names) - 0.4), ylabel=f"{result.name} ({result.unit})" if result.unit else result.name)
        axes.set_title(f"{result.title}: {result.headline()}")
    more = f" The first {len(shown)} of {len(results)} quantities are shown." * (len(results) > len(shown))
    figure.supxlabel(f"Bars and band are at k = 2. Open marks are not in the {results[0].mean} mean.{more}", size=9)
    return figure


def plan_figure(plan: "Plan") -> Figure:
    """The lowest, middle and highest layer of the working volume, seen from above."""
    layers = sorted({0, plan.u.shape[2] // 2, plan.u.shape[2] - 1})
    figure = Figure(figsize=(3.6 * len(layers) + 1.4, 4.6), layout="compressed")
    millimetres = np.ma.masked_invalid(1e3 * plan.k * plan.u)
    limits = (millimetres.min(), millimetres.max()) if millimetres.count() else (0, 1)
    panels = figure.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    for axes, layer in zip(panels, layers, strict=True):
        x, y, values = plan.tips[:, :, layer, 0], plan.tips[:, :, layer, 1], millimetres[:, :, layer]
        mesh = axes.pcolormesh(x, y, values, cmap="YlGnBu", vmin=limits[0], vmax=limits[1], shading="nearest")
        failing = np.ma.filled(values > 1e3 * (plan.required or np.inf), True)
        axes.plot(x[failing], y[failing], "x", color=WARNING, ms=3, label="not met" if plan.required else "no fix")
        axes.plot(*plan.beacons[:, :2].T, "^", color=INK, mfc="white", ms=7, label="beacon", clip_on=False)
        axes.set(title=f"z = {plan.tips[0, 0, layer, 2]:.2f} m", xlabel="x (m)", aspect="equal")
    panels[0].set_ylabel("y (m)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.colorbar(mesh, ax=panels, shrink=0.8, label=f"radial uncertainty (mm, k = {plan.k:g})")
    return figure
