"""The outlines of counties and townships, as SVG paths: true boundaries where the geography has them."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from schemas.geography import Boundary, Geography, Level
from stream.charts.plot import round_up

WIDTH = 1000
_TALLEST, _LOWEST, _MARGIN, _SCALE_ROOM = 860, 360, 8, 34
_KM_PER_DEGREE = 111.195
_MARKER_RADIUS = 14
_TOLERANCE = 0.6
"""A border is simplified by so many units, which is under a pixel."""


class Outline(NamedTuple):
    path: str
    x: int
    y: int
    """A point inside it, for its name."""
    room: int
    """About how wide a name fits."""


class Layout(NamedTuple):
    outlines: dict[str, Outline]
    height: int
    sketch: bool
    """Whether the borders are only drawn halfway between the centres."""
    scale_km: float
    scale_length: int


class Outlines:
    """Lays out maps. Each is laid out once, since a nation's takes seconds."""

    def __init__(self, geography: Geography) -> None:
        self._geography = geography
        self.of_counties = lru_cache(maxsize=64)(self._of_counties)
        self.of_townships = lru_cache(maxsize=256)(self._of_townships)
        self._county = lru_cache(maxsize=None)(self._dissolved)
        placed = next(iter(geography.placed.values()), None)
        self._meridian = (placed[0].longitude or 0.0) if placed else 0.0

    def of_area(self, area: str, level: Level) -> Layout | None:
        """A county's townships, or a larger area's counties."""
        if level == "county":
            return self.of_townships(self._geography.current(area))
        return self.of_counties(
            tuple(sorted(one for one in self._geography.placed if area in self._geography.lineage(one)))
        )

    def _of_counties(self, counties: tuple[str, ...]) -> Layout | None:
        return _lay_out({county: shape for county in counties if (shape := self._county(county)) is not None})

    def _of_townships(self, county: str) -> Layout | None:
        return _lay_out(self._townships(county))

    def _townships(self, county: str) -> dict[str, BaseGeometry]:
        """Polygons, or points for those that have only a centre."""
        shapes: dict[str, BaseGeometry] = {}
        for township in self._geography.counties.get(county, ()):
            if (shape := _polygons(self._geography.boundaries.get((county, township.code), ()))) is not None:
                shapes[township.code] = shape
            elif township.position:
                shapes[township.code] = shapely.Point(township.position[::-1])
        moved = shapely.transform(np.array([*shapes.values()], dtype=object), self._unwrapped)
        return dict(zip(shapes, moved, strict=True))

    def _dissolved(self, county: str) -> BaseGeometry | None:
        townships, boundaries = self._geography.counties.get(county, ()), self._geography.boundaries
        drawn = (_polygons(boundaries.get((county, one.code), ())) for one in townships)
        if polygons := [shape for shape in drawn if shape is not None]:
            moved = shapely.transform(np.array(polygons, dtype=object), self._unwrapped)
            return shapely.union_all(shapely.make_valid(moved, method="structure", keep_collapsed=False))
        centres = [one.position[::-1] for one in townships if one.position]
        return shapely.Point(self._unwrapped(np.array(centres)).mean(axis=0)) if centres else None

    def _unwrapped(self, positions: Any) -> Any:
        """Measure longitudes from one of the geography's own, so that an area may straddle the 180th meridian."""
        return np.column_stack([(positions[:, 0] - self._meridian + 180) % 360 - 180, positions[:, 1]])


def _polygons(boundary: Boundary) -> BaseGeometry | None:
    drawable = [[ring for ring in rings if len(ring) > 3] for rings in boundary if len(rings[0]) > 3]
    return shapely.MultiPolygon([(rings[0], rings[1:]) for rings in drawable]) if drawable else None


def _lay_out(places: Mapping[str, BaseGeometry]) -> Layout | None:
    places = {code: shape for code, shape in places.items() if not shape.is_empty}
    if not places:
        return None
    shapes = np.array([*places.values()], dtype=object)
    _, south, _, north = shapely.total_bounds(shapes)
    km_per_degree = _KM_PER_DEGREE * np.array([max(math.cos(math.radians((south + north) / 2)), 0.01), -1])
    shapes = shapely.transform(shapes, lambda degrees: degrees * km_per_degree)
    points = shapely.get_dimensions(shapes) == 0
    if sketch := bool(points.all()):
        shapes = _cells(shapes)
    low, high = shapely.total_bounds(shapes).reshape(2, 2)
    size = np.maximum(high - low, 1e-6)
    margin = _MARGIN if sketch or not points.any() else _MARGIN + _MARKER_RADIUS
    scale = float(min((np.array([WIDTH, _TALLEST]) - 2 * margin) / size))
    height = max(round(size[1] * scale) + 2 * margin, _LOWEST)
    shapes = shapely.transform(shapes, lambda km: (km - (low + high) / 2) * scale + (WIDTH / 2, height / 2))
    if not sketch:
        shapes[points] = shapely.buffer(shapes[points], _MARKER_RADIUS, quad_segs=4)
    shapes = shapely.simplify(shapes, _TOLERANCE)
    inside = shapely.point_on_surface(shapes)
    labels = zip(shapely.get_x(inside), shapely.get_y(inside), np.sqrt(shapely.area(shapes)), strict=True)
    outlines = [Outline(_path(shape), *map(round, label)) for shape, label in zip(shapes, labels, strict=True)]
    # What is small is drawn last, so that nothing covers it.
    ordered = dict(sorted(zip(places, outlines, strict=True), key=lambda item: -item[1].room))
    km = 0 if sketch and len(places) == 1 else round_up(WIDTH / 12 / scale)
    return Layout(ordered, height + _SCALE_ROOM, sketch, km, round(km * scale))


def _cells(centres: Any) -> Any:
    """Each centre's Voronoi cell, out to a little beyond the outermost. Places that share a centre share a cell."""
    distinct, which = np.unique(shapely.get_coordinates(centres).round(3), axis=0, return_inverse=True)
    together = shapely.multipoints(distinct)
    spacing = max(float(np.ptp(distinct, axis=0).max()), 1) / math.sqrt(len(distinct))
    rim = shapely.buffer(shapely.convex_hull(together), spacing / 2, quad_segs=4)
    cells = shapely.get_parts(shapely.voronoi_polygons(together, extend_to=rim, ordered=True))
    return shapely.intersection(cells if len(distinct) > 1 else [rim], rim)[which]


def _path(shape: BaseGeometry) -> str:
    rings = (
        shapely.get_coordinates(ring)[:-1].round().astype(int) for ring in shapely.get_rings(shapely.get_parts(shape))
    )
    steps = (np.diff(ring, axis=0, prepend=0).ravel().tolist() for ring in rings if len(ring) > 2)
    return "".join(f"M{x} {y}l{' '.join(map(str, rest))}z" for x, y, *rest in steps).replace(" -", "-")
