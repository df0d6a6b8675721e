"""Figures, saved as SVG or PNG."""

from __future__ import annotations

import os
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qmsla_qir.draw.diagram import diagram, drawable
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.history import history
from qmsla_qir.estimate.result import Result
from qmsla_qir.estimate.results import Answer, Density, Results
from qmsla_qir.estimate.spectral.plan import SpectralPlan
from qmsla_qir.files import atomic_writer
from qmsla_qir.program.manifest import Manifest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".svg", ".png")
_FILLS = {"prepare": "#cfe3f7", "project": "#fbe0c3", "apply": "#d5ecd4", "other": "#eeeeee"}
_BLUE, _ORANGE = "#1f6fb2", "#d9731a"
_TEXT: dict[str, Any] = {"parse_math": False}  # users' names may hold $


def check_picture_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in PICTURES:
        raise QmslaError(f"A picture cannot be called {path}. End the name in .svg or .png.")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    import matplotlib

    check_picture_name(path)
    kind, dpi = Path(path).suffix[1:].lower(), min(150, 8000 / max(figure.get_size_inches()))
    with atomic_writer(path) as stream, matplotlib.rc_context({"svg.hashsalt": "qmsla"}):
        figure.savefig(stream, format=kind, dpi=dpi, metadata={"Date": None})


def _figure(width: float, height: float, title: str) -> Figure:
    from matplotlib.figure import Figure

    figure, longest = Figure((width, height), layout="constrained"), int(11 * width)
    shown = title if len(title) <= longest else "…" + title[1 - longest :]
    figure.suptitle(drawable(shown), fontsize=11, **_TEXT)
    return figure


def ring_figure(manifest: Manifest) -> Figure:
    """Return the blocks on their registers."""
    from matplotlib.patches import Rectangle

    drawing = diagram(manifest)
    edges = list(accumulate((0.085 * width + 0.5 for width in drawing.widths()), initial=0.1))
    end, count = edges[-1] + 0.1, len(drawing.lines)
    cost = f"{manifest.qubits} qubits, {manifest.two_qubit_gates:,} two-qubit gates"
    title = f"{manifest.expression}: {cost}"
    figure = _figure(max(end + 2, 6), 0.55 * count + 0.6, title)
    axes = figure.subplots()
    axes.set(xlim=(0, end + 0.9), ylim=(count - 0.5, -0.5), xticks=[], frame_on=False)
    axes.set_yticks(range(count), drawing.lines, **_TEXT)
    axes.tick_params(length=0)
    axes.hlines(range(count), 0, end, "0.35", linewidth=1, zorder=0)
    for line in np.flatnonzero(drawing.measured).tolist():
        axes.text(end + 0.05, line, "measure", va="center", color="0.35")
    for box in drawing.boxes:
        left, right = edges[box.column] + 0.1, edges[box.column + 1] - 0.1
        if box.kind == "steer":
            axes.plot((left + right) / 2, box.top, "o", color="0.2")
            continue
        size = right - left, box.bottom - box.top + 0.7
        axes.add_patch(Rectangle((left, box.top - 0.35), *size, fc=_FILLS[box.kind], ec="0.3"))
        centre = (left + right) / 2, (box.top + box.bottom) / 2
        axes.text(*centre, box.label, ha="center", va="center", **_TEXT)
    return figure


def result_figure(answer: Answer) -> Figure:
    return _curve_figure(answer) if isinstance(answer, Results) else _convergence_figure(answer)


def _curve_figure(results: Results) -> Figure:
    """Return the values with their intervals, against the last label. Other labels make curves."""
    *others, swept = list(results.labels[0]) or ["result"]
    curves: dict[str, list[tuple[float, Result]]] = {}
    for number, (labels, result) in enumerate(zip(results.labels, results, strict=True)):
        name = ", ".join(f"{other} = {labels.get(other, np.nan):g}" for other in others)
        curves.setdefault(drawable(name), []).append((labels.get(swept, number), result))
    first, smooth = results[0], isinstance(results, Density)
    parts = ["real", "imag"] if any(result.value.imag for result in results) else ["real"]
    figure = _figure(7, 1.4 + 2.8 * len(parts), results._evidence[0].expression)
    for axes, part in zip(np.ravel(figure.subplots(len(parts), sharex=True)), parts, strict=True):
        for name, curve in curves.items():
            at, found = zip(*sorted(curve, key=lambda point: point[0]), strict=True)
            values = np.array([getattr(result.value, part) for result in found])
            ends = np.array([r.interval if part == "real" else r.imag_interval for r in found]).T
            if smooth:
                axes.plot(at, values, color=_BLUE)
                axes.fill_between(at, *ends, color=_BLUE, alpha=0.25, linewidth=0)
            else:  # an interval may be unbounded
                tall = 2 * float(np.ptp(ends[np.isfinite(ends)]) if np.isfinite(ends).any() else 1)
                bars = np.nan_to_num(np.abs(ends - values), posinf=tall)
                axes.errorbar(at, values, bars, marker="o", markersize=3, capsize=2, label=name)
        shown = "density" if smooth else f"{part} part" if parts[1:] else "value"
        axes.set_ylabel(f"{shown}, with its {100 * first.confidence:.10g}% interval")
    axes.set_xlabel(drawable(swept) + " (simulated)" * results.simulated, **_TEXT)
    if others:
        figure.axes[0].legend(frameon=False)
    return figure


def _convergence_figure(result: Result) -> Figure:
    """Return the estimate and its interval against the shots used."""
    steps = history(result)
    shots = [step.shots for step in steps]
    parts = {"both": ["real", "imag"]}.get(result.part, [result.part])
    figure = _figure(7, 1 + 2.8 * len(parts), str(result))
    for axes, part in zip(np.ravel(figure.subplots(len(parts), sharex=True)), parts, strict=True):
        values = [step.value.imag if part == "imag" else step.value.real for step in steps]
        spans = np.array(
            [step.imag_interval if part == "imag" else step.interval for step in steps]
        )
        band = f"{100 * result.confidence:.10g}% interval"
        axes.fill_between(shots, *spans.T, color=_BLUE, alpha=0.2, linewidth=0, label=band)
        axes.plot(shots, values, color=_BLUE, label="estimate")
        axes.axhline(values[-1], color="0.4", linestyle=":", label="final estimate")
        labels = {"real": "real part", "imag": "imaginary part"}
        axes.set(xscale="log" if result.shots else "linear", ylabel=labels.get(part, part))
    axes.set_xlabel("shots used, in a random order" + " (simulated)" * result.simulated)
    figure.axes[0].legend(frameon=False)
    return figure


def spectral_figure(planned: SpectralPlan, title: str) -> Figure:
    """Return the polynomial beside the function, its error, and each term's shots."""
    plan, figure = planned.batch.plan, _figure(10, 4.6, title)
    panels = figure.subplot_mosaic([["fit", "shots"], ["fit", "shots"], ["error", "shots"]])
    fit, error, bars = panels["fit"], panels["error"], panels["shots"]
    low, high = planned.interval or (-1, 1)
    points = np.linspace(low, high, 600)
    approximate = planned.polynomial(points).real
    exact = planned.function(points) if planned.function.coefficients is None else approximate
    fit.plot(points, exact, color=_BLUE, label="f")
    fit.plot(points, approximate, "--", color=_ORANGE, label=f"polynomial of degree {plan.degree}")
    fit.legend(frameon=False)
    error.plot(points, approximate - exact, color=_ORANGE, linewidth=1)
    error.set(xlabel="eigenvalue", ylabel="its error")
    shots = dict.fromkeys(planned.degrees, 0)
    terms = max((member.term + 1 for member in plan.members), default=0)
    for member in plan.members:
        shots[planned.degrees[member.term * len(planned.degrees) // terms]] += member.shots
    bars.bar(list(shots), list(shots.values()), color=_BLUE)
    bars.set(xlabel=f"degree of the term ({plan.route} route)", ylabel="shots planned")
    bars.locator_params("x", integer=True, min_n_ticks=1)
    return figure
