"""The area that a polyline covers by its width. Points are complex numbers here.

Not ezdxf's TraceBuilder, which leaves notches beside arcs and draws long spikes at sharp corners.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, MultiPoint

from crowdlib._checks import Floats

_CHORD = np.radians(2)  # the most of an arc that one straight piece stands for
_SHARPEST = np.radians(150)  # a corner that turns further is cut off, and not mitred


class _Piece(NamedTuple):
    start: complex
    end: complex
    start_width: float
    end_width: float

    @property
    def heading(self) -> complex:
        return (self.end - self.start) / abs(self.end - self.start)

    def across(self, point: complex, width: float) -> list[complex]:
        return [point + side * self.heading * width / 2 for side in (1j, -1j)]


def band(vertices: Floats, closed: bool) -> Geometry:
    """Each vertex is x, y, and the start width, end width and bulge of the segment after it."""
    pieces = list(_pieces(np.vstack([vertices, vertices[:1]]) if closed else vertices))
    hulls = [p.across(p.start, p.start_width) + p.across(p.end, p.end_width) for p in pieces]
    following = pieces[1:] + pieces[:closed]
    hulls += [_joint(one, other) for one, other in zip(pieces, following, strict=False)]
    corners = [MultiPoint([(point.real, point.imag) for point in hull]) for hull in hulls]
    return shapely.union_all([part for part in shapely.convex_hull(corners) if part.area])


def _pieces(vertices: Floats) -> Iterator[_Piece]:
    points = vertices[:, 0] + 1j * vertices[:, 1]
    for start, end, (*widths, bulge) in zip(points, points[1:], vertices[:, 2:], strict=False):
        if abs(end - start) <= 1e-9 * abs(points).max():
            continue
        turn = 4 * np.arctan(bulge)
        along = np.linspace(0, 1, int(abs(turn) / _CHORD) + 2)
        shares = np.expm1(1j * turn * along) / np.expm1(1j * turn) if turn else along
        ends, width = start + (end - start) * shares, np.interp(along, [0, 1], np.abs(widths))
        yield from map(_Piece, ends, ends[1:], width, width[1:])


def _joint(one: _Piece, other: _Piece) -> list[complex]:
    """What fills a corner. It reaches a little into both pieces, so that no hair parts them."""
    point, width = one.end, min(one.end_width, other.start_width)
    corners = one.across(point, width) + other.across(point, width)
    corners += [point - 1e-4 * width * one.heading, point + 1e-4 * width * other.heading]
    turn = np.angle(other.heading / one.heading)
    if abs(turn) < _SHARPEST:
        corners.append(
            point + one.heading * width / 2 * (abs(np.tan(turn / 2)) - 1j * np.sign(turn))
        )
    return corners
