"""Drawing one quantity over the domain: a curve, a map, or slices."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colors, patches, ticker
from matplotlib import path as paths
from matplotlib.figure import Figure

from cmfn_cli.arrays import Array, grid, lengths, placed
from cmfn_cli.errors import printable
from cmfn_cli.geometry.outline import as_polygons, outline
from cmfn_cli.problem.definition import Domain

Quantity = Callable[[Array], Array]
INK = "#1f4e79"
PALETTE = (INK, "#c1442e", "#2e8b57", "#d99100", "#7a4fa3", "#0f9bb0", "#8c564b", "#555555")
_MAP_POINTS = 150
_TRUE_SHAPE = 25.0  # the most that a box's sides may differ, if it is to be drawn to scale
_WIDE = 2.2  # and the ratio from which it gets a row of its own
# Errors are coloured so that these shares of the area lie below the scale's ends, which are then widened.
_DARKEST = 0.05
_BRIGHTEST = 0.97
_HEADROOM = 10.0
_DECADES = (3, 8)


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return printable(text)[:90].replace("$", r"\$")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        return png(self)


def new_figure(rows: int, columns: int, title: str, width: float = 4.4, height: float = 3.5) -> tuple[Figure, Any]:
    figure = _Figure(figsize=(max(width * columns, 5.6), height * rows + 0.5), layout="constrained")
    figure.suptitle(plain(title), fontsize=12)
    return figure, figure.subplots(rows, columns, squeeze=False)


def new_panels(count: int, across: int, title: str, *size: float) -> tuple[Figure, list[Any]]:
    """So many, in rows of at most `across`."""
    figure, axes = new_figure(-(-count // across), min(count, across), title, *size)
    for unused in axes.ravel()[count:]:
        unused.remove()
    return figure, list(axes.ravel()[:count])


def rendered(figure: Figure, kind: str) -> bytes:
    """As png, svg or pdf, without a date, so that the same picture gives the same file."""
    buffer = io.BytesIO()
    metadata = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata[kind])
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    return rendered(figure, "png")


def tidy(axes: Any, across: str, up: str = "") -> None:
    axes.set(xlabel=plain(across), ylabel=plain(up))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    if axes.get_yscale() == "log":
        _label_decades(axes.yaxis)


def _label_decades(axis: Any) -> None:
    """In plain text and without minor ticks, which would take longer than the rest of a picture."""
    low, high = axis.get_view_interval()
    if high > 30 * low:
        axis.set_major_formatter("{x:.0e}")
        axis.set_minor_locator(ticker.NullLocator())


@dataclass(frozen=True)
class Canvas:
    domain: Domain
    names: tuple[str, ...]
    edges: tuple[Array, ...]  # of the solution's cells, which show where it has detail
    axes: tuple[int, ...] = ()  # to show; by default the first two, space before time
    unsolved: Mapping[int, Sequence[tuple[float, float]]] = field(default_factory=dict)  # intervals along an axis

    @property
    def shown(self) -> tuple[int, ...]:
        """The axes of the picture; any others are sliced."""
        space = self.domain.space
        return self.axes or tuple(sorted([*space, *(axis for axis in range(len(self.names)) if axis not in space)][:2]))

    @property
    def _angle(self) -> int | None:
        """The axis of an angle that is shown beside the radius; the picture then has its true shape."""
        frame = self.domain.directions
        return next((axis for axis in frame.angles if set(self.shown) == {frame.radius, axis}), None)

    def shaped(self, across: Array, up: Array) -> tuple[Array, Array]:
        """Where the points of a grid lie in the picture."""
        if self._angle is None:
            return across, up
        radius, angle = np.meshgrid(across, up)[:: 1 if self.shown[1] == self._angle else -1]
        is_meridian = self._angle == self.domain.directions.polar_angle
        return (radius * np.cos(angle), radius * np.sin(angle))[:: -1 if is_meridian else 1]

    def in_picture(self, pairs: Array) -> Array:
        """Where values of the two shown coordinates lie."""
        if self._angle is None:
            return pairs
        radius, angle = pairs.T[:: 1 if self.shown[1] == self._angle else -1]
        is_meridian = self._angle == self.domain.directions.polar_angle
        return np.c_[radius * np.cos(angle), radius * np.sin(angle)][:, :: -1 if is_meridian else 1]

    def even_picture(self, place: dict[int, float], count: int) -> tuple[Array, Array, Array, Array]:
        """An even grid over the picture: its ticks, its points, and the matrices that turn a vector's components."""
        corners = self.in_picture(self.plane(place, 24)[2][:, self.shown])
        across, up = np.linspace(corners.min(axis=0), corners.max(axis=0), count).T
        pairs = grid([across, up])
        turns = np.eye(2)[:, :, None] * np.ones(count**2)
        if self._angle is not None:
            flip, order = (
                -1 if each else 1
                for each in (self._angle == self.domain.directions.polar_angle, self.shown[0] == self._angle)
            )
            low = self.domain.box[self._angle][0]
            turned = pairs[:, ::flip] @ [1, 1j]
            angle = low + (np.angle(turned) - low) % (2 * np.pi)
            pairs = np.c_[np.abs(turned), angle][:, ::order]
            turns = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])[::flip, ::order]
        points = placed(np.zeros((len(pairs), len(self.names))), list(place.items()))
        points[:, self.shown] = pairs
        return across, up, points, turns

    @property
    def _is_to_scale(self) -> bool:
        across, up = lengths(self.domain.box)[list(self.shown)]
        is_slender = not 1 / _TRUE_SHAPE < across / up < _TRUE_SHAPE
        is_mixed = bool(set(self.shown) & set(self.domain.directions.angles))
        return set(self.shown) <= set(self.domain.space) and not is_mixed and (self._has_outline or not is_slender)

    @property
    def wide_size(self) -> tuple[float, ...]:
        """Of a panel in inches, if the domain is much wider than it is high."""
        if len(self.shown) != 2 or not self._is_to_scale:
            return ()
        across, up = lengths(self.domain.box)[list(self.shown)]
        return (10.0, 8.2 * up / across + 1.0) if across > _WIDE * up else ()

    def slices(self) -> list[dict[int, float]]:
        box = self.domain.box
        hidden = [axis for axis in range(len(self.names)) if axis not in self.shown]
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

    def line(self, place: Mapping[int, float]) -> Array:
        """Points along the first shown axis."""
        positions = self.ticks(self.shown[0], 800)
        return placed(np.repeat(positions[:, None], len(self.names), axis=1), list(place.items()))

    def curve(
        self,
        axes: Any,
        quantity: Quantity,
        name: str,
        small: bool = False,
        place: Mapping[int, float] | None = None,
        **style: Any,
    ) -> None:
        positions = (points := self.line(place or {}))[:, self.shown[0]]
        values = quantity(points)
        if small and (np.abs(values) > 0).any():  # dots, since an error passes through zero too often for a line
            axes.semilogy(positions, np.where(values == 0, np.nan, np.abs(values)), ".", color=INK, markersize=2.5)
            axes.set_ylim(np.nanmax(np.abs(values)) * np.array([1e-6, 10]))
        else:
            axes.plot(positions, values, **{"color": INK, "linewidth": 1.7} | style)
        self._mark_unsolved(axes)
        tidy(axes, self.names[self.shown[0]], name)

    def _mark_unsolved(self, axes: Any) -> None:
        for axis, span in zip(self.shown, (axes.axvspan, axes.axhspan), strict=False):
            for low, high in self.unsolved.get(axis, ()) if not axes.texts else ():
                area = span(low, high, facecolor="#f3f3f3", edgecolor="#bbbbbb", hatch="//", linewidth=0)
                box = {"facecolor": "white", "linewidth": 0}
                axes.annotate("not solved", (0.5, 0.5), xycoords=area, ha="center", va="center", fontsize=9, bbox=box)

    def sampled(
        self, quantity: Quantity, place: dict[int, float], count: int = _MAP_POINTS
    ) -> tuple[Array, Array, Array]:
        """Values a little beyond a plane region's edge are kept, so that the outline cuts the picture cleanly."""
        across, up, points = self.plane(place, count)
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
        titled: Sequence[int] | None = None,
        canvases: Sequence["Canvas"] = (),
    ) -> None:
        """Fills one panel for each slice, on one scale. A `small` quantity is an error, shown by its size.

        Titles give the places along the `titled` axes, by default the last two. A slice may have a canvas of its own.
        """
        if len(self.shown) == 1:
            self.curve(row[0], quantity, label, small, (places or [{}])[0])
            return
        places = places or self.slices()
        canvases = canvases or [self] * len(places)
        maps = [canvas.sampled(quantity, place) for canvas, place in zip(canvases, places, strict=True)]
        known = np.concatenate([values[np.isfinite(values)] for *_, values in maps])
        areas = np.concatenate([np.outer(np.gradient(y), np.gradient(x))[np.isfinite(v)] for x, y, v in maps])
        style = colours(known, areas, small) if len(known) else colours(np.zeros(1), np.ones(1), small)
        for axes, canvas, place, (*ticks, values) in zip(row, canvases, places, maps, strict=True):
            across, up = canvas.shaped(*ticks)
            if small:
                artist = axes.pcolormesh(
                    across,
                    up,
                    np.maximum(np.abs(values), style["norm"].vmin),
                    shading="gouraud",
                    rasterized=True,
                    **style,
                )
            else:
                artist = axes.contourf(across, up, np.clip(values, *style["levels"][[0, -1]]), **style)
            canvas.frame(axes, [artist])
            where = ", ".join(
                f"{self.names[k]} = {place[k]:.4g}" for k in (list(place)[-2:] if titled is None else titled)
            )
            axes.set_title(plain(f"{label} at {where}" if where else label), fontsize=10)
        is_cut = small and np.abs(known).max(initial=0.0) > style["norm"].vmax
        bar = {"extend": "max" if is_cut else "neither"} if small else {"ticks": ticker.MaxNLocator(6)}
        scale = row[0].figure.colorbar(artist, ax=list(row), shrink=0.9, **bar)
        if small:
            _label_decades(scale.ax.yaxis)

    def frame(self, axes: Any, artists: list[Any]) -> None:
        """Labels a map, and cuts its artists to the region's true outline."""
        if self._angle is not None:
            radius = self.names[sum(self.shown) - self._angle]
            angle = self.names[self._angle]
            parts = ("sin", "cos") if self._angle == self.domain.directions.polar_angle else ("cos", "sin")
            labels = [plain(f"{radius} {part} {angle}") for part in parts]
            axes.set(xlabel=labels[0], ylabel=labels[1], aspect="equal")
            return
        across, up = (self.domain.box[axis] for axis in self.shown)
        axes.set(xlabel=plain(self.names[self.shown[0]]), ylabel=plain(self.names[self.shown[1]]), xlim=across, ylim=up)
        axes.ticklabel_format(scilimits=(-2, 5))  # or long labels would run into each other
        if self._is_to_scale:
            axes.set_aspect("equal")
        self._mark_unsolved(axes)
        self.clip(axes, artists)
        if self.domain.region and self._has_outline:
            for arc in outline(self.domain.region):
                axes.plot(*arc.polyline().T, color="black", linewidth=1.0, clip_on=False)
            axes.spines[:].set_visible(False)

    def clip(self, axes: Any, artists: list[Any]) -> None:
        if not self.domain.region or not self._has_outline:
            return
        import shapely

        polygons = [shapely.geometry.polygon.orient(polygon) for polygon in as_polygons(self.domain.region)]
        rings = [
            paths.Path(np.array(ring.coords), closed=True) for p in polygons for ring in (p.exterior, *p.interiors)
        ]
        for artist in artists if rings else ():
            artist.set_clip_path(patches.PathPatch(paths.Path.make_compound_path(*rings), transform=axes.transData))


def colours(values: Array, areas: Array, small: bool) -> dict[str, Any]:
    """Values count by their areas, since samples crowd toward singular points, where they are too close to see."""
    if small:
        sizes, shares = np.abs(values), (_DARKEST, _BRIGHTEST)
        counted = areas * (sizes > 0) if sizes.any() else areas
        low, high = np.quantile(sizes, shares, weights=counted, method="inverted_cdf").tolist()
        top = max(min(float(sizes.max()), _HEADROOM * high) or 1e-16, 1e-200)
        bottom = float(np.clip(low / 3, top / 10 ** _DECADES[1], top / 10 ** _DECADES[0]))
        return {"cmap": "magma", "norm": colors.LogNorm(bottom, top)}
    low, high = values.min(), values.max()
    inner = np.quantile(values, [0.01, 0.99], weights=areas, method="inverted_cdf")
    if 0.02 * (high - low) < np.ptp(inner) < 0.2 * (high - low):  # a singular point would flatten the rest
        low, high = inner
    if high - low <= 1e-13 * max(abs(low), abs(high), 1e-280):
        low = low - (abs(low) or 1) * 0.05
        high = high + (abs(high) or 1) * 0.05
    if min(-low, high) > 0.2 * max(-low, high):
        return {"cmap": "RdBu_r", "levels": np.linspace(-1, 1, 42) * max(-low, high) * (1 + 1e-9)}
    return {"cmap": "viridis", "levels": np.linspace(low - 1e-9 * (high - low), high + 1e-9 * (high - low), 41)}
