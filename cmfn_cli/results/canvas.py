"""Drawing one quantity over the domain: a curve, a map, or slices."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colors, patches, ticker
from matplotlib import path as paths
from matplotlib.figure import Figure

from cmfn_cli.arrays import Array, grid, lengths
from cmfn_cli.errors import printable
from cmfn_cli.geometry.outline import as_polygons, outline
from cmfn_cli.problem.definition import Domain

Quantity = Callable[[Array], Array]
INK = "#1f4e79"
PALETTE = (INK, "#c1442e", "#2e8b57", "#d99100", "#7a4fa3", "#0f9bb0", "#8c564b", "#555555")
_MAP_POINTS = 150
_VISIBLE = 0.995  # of the area; errors in the rest may run off the scale


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return printable(text)[:90].replace("$", r"\$")


def new_figure(rows: int, columns: int, title: str, width: float = 4.4, height: float = 3.5) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(width * columns, 5.6), height * rows + 0.5), layout="constrained")
    figure.suptitle(plain(title), fontsize=12)
    return figure, figure.subplots(rows, columns, squeeze=False)


def png(figure: Figure) -> bytes:
    import warnings

    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def tidy(axes: Any, across: str, up: str = "") -> None:
    axes.set(xlabel=plain(across), ylabel=plain(up))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)


@dataclass(frozen=True)
class Canvas:
    domain: Domain
    names: tuple[str, ...]
    edges: tuple[Array, ...]  # of the solution's cells, which show where it has detail

    @property
    def shown(self) -> tuple[int, ...]:
        """The axes of the picture; any others are sliced."""
        space = self.domain.space
        return tuple(sorted([*space, *(axis for axis in range(len(self.names)) if axis not in space)][:2]))

    @property
    def _angle(self) -> int | None:
        """The axis of an angle that is shown beside the radius; the picture then has its true shape."""
        frame = self.domain.directions
        return next((axis for axis in frame.angles if set(self.shown) == {frame.radius, axis}), None)

    def _shaped(self, across: Array, up: Array) -> tuple[Array, Array]:
        """Where the points of a grid lie in the picture."""
        if self._angle is None:
            return across, up
        radius, angle = np.meshgrid(across, up)[:: 1 if self.shown[1] == self._angle else -1]
        is_meridian = self._angle == self.domain.directions.polar_angle
        return (radius * np.cos(angle), radius * np.sin(angle))[:: -1 if is_meridian else 1]

    def slices(self) -> list[dict[int, float]]:
        box, hidden = self.domain.box, [axis for axis in range(len(self.names)) if axis not in self.shown]
        if not hidden:
            return [{}]
        middle = {axis: float(np.mean(box[axis])) for axis in hidden}
        shares = (0.25, 0.5, 0.75) if hidden[-1] in self.domain.space else (0.0, 0.5, 1.0)
        return [middle | {hidden[-1]: box[hidden[-1]][0] + share * lengths(box)[hidden[-1]]} for share in shares]

    def ticks(self, axis: int, count: int) -> Array:
        edges, (low, high) = self.edges[axis], self.domain.box[axis]
        detail = np.interp(
            np.linspace(0, len(edges) - 1, min(count * 4, (count // 12) * (len(edges) - 2) + 2)),
            np.arange(len(edges)),
            edges,
        )
        inset = 1e-9 * (high - low)  # coefficients may be singular on the very edge
        return np.unique(
            np.clip(np.r_[np.linspace(low, high, count), detail if len(edges) > 2 else []], low + inset, high - inset)
        )

    def plane(self, place: dict[int, float], count: int = _MAP_POINTS) -> tuple[Array, Array, Array]:
        across, up = (self.ticks(axis, count if len(self.edges[axis]) < 4 else count // 2) for axis in self.shown)
        points = np.zeros((len(across) * len(up), len(self.names)))
        points[:, self.shown] = grid([across, up])
        for axis, value in place.items():
            points[:, axis] = value
        return across, up, points

    def curve(self, axes: Any, quantity: Quantity, name: str, small: bool = False, **style: Any) -> None:
        positions = self.ticks(0, 800)
        values = quantity(positions[:, None])
        if small and (np.abs(values) > 0).any():  # dots, since an error passes through zero too often for a line
            axes.semilogy(positions, np.where(values == 0, np.nan, np.abs(values)), ".", color=INK, markersize=2.5)
            axes.set_ylim(np.nanmax(np.abs(values)) * np.array([1e-4, 10]))
        else:
            axes.plot(positions, values, color=INK, linewidth=1.7, **style)
        tidy(axes, self.names[0], name)

    def sampled(self, quantity: Quantity, place: dict[int, float]) -> tuple[Array, Array, Array]:
        """Values a little beyond a plane region's edge are kept, so that the outline cuts the picture cleanly."""
        across, up, points = self.plane(place)
        inside = self.domain.contains(points).reshape(len(across), len(up))
        values = np.full(inside.shape, np.nan)
        values[inside] = quantity(points[inside.ravel()])
        values[~np.isfinite(values)] = np.nan
        for axis, step in [(0, 1), (0, -1), (1, 1), (1, -1)] * 2 if self._has_outline else ():
            beside = np.roll(values, step, axis)
            np.moveaxis(beside, axis, 0)[0 if step > 0 else -1] = np.nan
            values = np.where(np.isnan(values), beside, values)
        return across, up, values.T

    @property
    def _has_outline(self) -> bool:
        return self.domain.region is not None and self.domain.space == self.shown

    def draw(
        self,
        row: list[Any],
        quantity: Quantity,
        label: str,
        small: bool = False,
        places: list[dict[int, float]] | None = None,
    ) -> None:
        """Fills one panel for each slice. A `small` quantity is an error, shown by its size."""
        if len(self.names) == 1:
            self.curve(row[0], quantity, label, small)
            return
        places = places or self.slices()
        maps = [self.sampled(quantity, place) for place in places]
        known = np.concatenate([values[np.isfinite(values)] for *_, values in maps])
        areas = np.concatenate([np.outer(np.gradient(y), np.gradient(x))[np.isfinite(v)] for x, y, v in maps])
        style = colours(known, areas, small) if len(known) else colours(np.zeros(1), np.ones(1), small)
        for axes, place, (*ticks, values) in zip(row, places, maps, strict=True):
            across, up = self._shaped(*ticks)
            if small:
                artist = axes.pcolormesh(
                    across, up, np.maximum(np.abs(values), style["norm"].vmin), shading="gouraud", **style
                )
            else:
                artist = axes.contourf(across, up, np.clip(values, *style["levels"][[0, -1]]), **style)
            self.frame(axes, [artist])
            where = ", ".join(f"{self.names[axis]} = {value:.4g}" for axis, value in place.items())
            axes.set_title(plain(f"{label} at {where}" if where else label), fontsize=10)
        is_cut = small and np.abs(known).max(initial=0.0) > style["norm"].vmax
        bar = {"extend": "max" if is_cut else "neither"} if small else {"ticks": ticker.MaxNLocator(6)}
        row[0].figure.colorbar(artist, ax=list(row), shrink=0.9, **bar)

    def frame(self, axes: Any, artists: list[Any]) -> None:
        """Labels a map, and cuts its artists to the region's true outline."""
        if self._angle is not None:
            radius, angle = self.names[sum(self.shown) - self._angle], self.names[self._angle]
            parts = ("sin", "cos") if self._angle == self.domain.directions.polar_angle else ("cos", "sin")
            labels = [plain(f"{radius} {part} {angle}") for part in parts]
            axes.set(xlabel=labels[0], ylabel=labels[1], aspect="equal")
            return
        across, up = (self.domain.box[axis] for axis in self.shown)
        axes.set(xlabel=plain(self.names[self.shown[0]]), ylabel=plain(self.names[self.shown[1]]), xlim=across, ylim=up)
        if set(self.shown) <= set(self.domain.space) and 1 / 4 < np.ptp(across) / np.ptp(up) < 4:
            axes.set_aspect("equal")
        if self.domain.region and self._has_outline:
            import shapely

            polygons = [shapely.geometry.polygon.orient(polygon) for polygon in as_polygons(self.domain.region)]
            rings = [
                paths.Path(np.array(ring.coords), closed=True)
                for each in polygons
                for ring in (each.exterior, *each.interiors)
            ]
            for artist in artists if rings else ():
                artist.set_clip_path(patches.PathPatch(paths.Path.make_compound_path(*rings), transform=axes.transData))
            for arc in outline(self.domain.region):
                axes.plot(*arc.polyline().T, color="black", linewidth=1.0, clip_on=False)
            axes.spines[:].set_visible(False)


def colours(values: Array, areas: Array, small: bool) -> dict[str, Any]:
    """Values count by their areas, since samples crowd toward singular points, where they are too close to see."""
    if small:
        top = float(np.abs(values).max())
        visible = float(np.quantile(np.abs(values), _VISIBLE, weights=areas, method="inverted_cdf"))
        top = max(min(top, 10 * visible or top) or 1e-16, 1e-200)
        return {"cmap": "magma", "norm": colors.LogNorm(top * 1e-4, top)}
    low, high = values.min(), values.max()
    inner = np.quantile(values, [0.01, 0.99], weights=areas, method="inverted_cdf")
    if 0 < 5 * np.ptp(inner) < high - low and np.ptp(inner) > 0.02 * (
        high - low
    ):  # a singular point would flatten the rest
        low, high = inner
    if high - low <= 1e-13 * max(abs(low), abs(high), 1e-280):
        low, high = low - (abs(low) or 1) * 0.05, high + (abs(high) or 1) * 0.05
    if min(-low, high) > 0.2 * max(-low, high):
        return {"cmap": "RdBu_r", "levels": np.linspace(-1, 1, 42) * max(-low, high) * (1 + 1e-9)}
    return {"cmap": "viridis", "levels": np.linspace(low - 1e-9 * (high - low), high + 1e-9 * (high - low), 41)}
