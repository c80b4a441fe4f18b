"""Solves a problem on a non-convex domain with a hole, and draws docs/images/lshape.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

import fraclap as fl
from fraclap.geometry.shapes.presets import lshape

HOLE, RADIUS, ALPHA = (-0.45, -0.45), 0.2, 1.2

if __name__ == "__main__":
    outline = lshape()
    u = fl.solve(fl.Problem(outline - fl.Ball(2, RADIUS, HOLE), ALPHA, f="1 + x1/2"))
    print(u)
    x, y = np.meshgrid(*[np.linspace(-1.05, 1.05, 700)] * 2)
    points = np.column_stack([x.ravel(), y.ravel()])
    values = np.ma.array(u(points), mask=~u.domain.contains(points)).reshape(x.shape)
    figure = Figure(figsize=(4.6, 3.8), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1], xlabel="x₁", ylabel="x₂")
    figure.colorbar(axes.contourf(x, y, values, levels=16), label="u")
    for edge in (Polygon(outline.vertices, fill=False), Circle(HOLE, RADIUS, fill=False)):
        axes.add_patch(edge)
    axes.set_title(f"α = {ALPHA}, f = 1 + x₁/2, g = 0")
    path = Path(__file__).resolve().parents[1] / "docs" / "images" / "lshape.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
