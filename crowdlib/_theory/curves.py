"""The shape of a closed plane curve that is known only through its values.

A curve maps laps (0 to 1, periodic) to complex points. Nothing is differentiated, so corners, cusps
and loops need no special care. The curve is sampled evenly, then ever more finely where it bends
least or least regularly. Laps are binary fractions, so a place sampled twice is the same place.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats

Points = NDArray[np.complex128]
Curve = Callable[[Floats], Points]

SAMPLES = 2048
_LAPS = np.arange(SAMPLES) / SAMPLES
_WINDOW = np.arange(-12, 13)
_ZOOMS = 7  # each four times finer, down to 2e-7 rad
_PLACES = 24  # how many suspect places of each kind get a closer look
_EDGE = 1 / 512  # in laps: the shortest stretch that counts as a straight edge


@dataclass(frozen=True)
class Survey:
    """Every sample taken of a curve, in order, and what they show."""

    laps: Floats
    points: Points  # in units of size
    size: float
    noise: float  # a bound on the rounding error of points
    strictly_convex: bool
    smooth: bool


def survey(curve: Curve) -> Survey:
    """Sample a curve and judge its convexity and smoothness."""
    ring = curve(_LAPS)
    size = float(np.abs(ring).max()) or 1.0
    ring = _shrink(ring, size)
    noise = _noise(curve, size)
    turn, doubt = _turns(np.pad(ring, 1, "wrap"), noise)
    sense = np.sign(turn.sum())
    wide_turn, wide_doubt = _turns(np.pad(ring[::2], 1, "wrap"), noise)
    convex = (
        abs(abs(turn.sum()) - 2 * np.pi) < 1  # once round: no loop
        and (sense * wide_turn > wide_doubt).all()  # no straight edge
        and (sense * turn >= -doubt).all()
    )

    rough = _roughness(np.pad(turn, 1, "wrap"), np.pad(doubt, 1, "wrap"))
    flattest, roughest = _peaks(-sense * turn), _peaks(rough)
    centres = _LAPS[np.concatenate([flattest[:_PLACES], roughest[:_PLACES]])]
    seeks_dent = np.arange(len(centres)) < len(flattest[:_PLACES])
    all_laps, all_points, corners, gaps = [_LAPS], [ring], [], []
    for zoom in range(1, _ZOOMS + 1):
        laps = (centres[:, None] + _WINDOW / (SAMPLES * 4**zoom)) % 1
        points = _shrink(curve(laps), size)
        turn, doubt = _turns(points, noise)
        convex = convex and (sense * turn >= -doubt).all()
        rough = _roughness(turn, doubt)
        score = np.where(seeks_dent[:, None], -sense * turn[:, 1:-1], rough)
        centres = laps[np.arange(len(laps)), 2 + score.argmax(axis=1)]
        all_laps.append(laps.ravel())
        all_points.append(points.ravel())
        corners.append(rough.max(axis=1))
        gaps.append(np.abs(np.diff(points)).max(axis=1))

    # Magnified 64 times, a bend flattens and a chord shrinks. A corner and a jump stay.
    corner = (corners[-1] > np.maximum(corners[-4] / 8, 1e-7)).any()
    cusp = (np.maximum(corners[3], corners[4]) > 1).any()  # any closer, its chords are all rounding
    jump = (gaps[-1] > np.maximum(gaps[-4] / 2, 100 * noise)).any()
    collapsed = np.abs(ring - ring[0]).max() <= noise
    laps, first = np.unique(np.concatenate(all_laps), return_index=True)
    points = np.concatenate(all_points)[first]
    smooth = not (corner or cusp or jump or collapsed)
    return Survey(laps, points, size, noise, bool(convex and not jump), smooth)


def encloses_origin(curve: Curve, seen: Survey) -> bool:
    """Whether the curve winds round the origin without touching it."""
    laps, points = np.append(seen.laps, 1.0), np.append(seen.points, seen.points[0])
    for _ in range(44):  # halve each chord that passes close by the origin
        swept = _wrap(np.diff(np.angle(points)))
        close = np.flatnonzero(np.abs(swept) > 1)
        if not close.size:
            break
        middles = (laps[close] + laps[close + 1]) / 2
        laps = np.insert(laps, close + 1, middles)
        points = np.insert(points, close + 1, _shrink(curve(middles), seen.size))
    touches = (points == 0).any() or (np.abs(points[close]) < 100 * seen.noise).any()
    return bool(abs(swept.sum()) > np.pi and not touches)


def farthest(curve: Curve, seen: Survey, direction: complex, tolerance: float) -> list[float]:
    """The laps of all points that reach farthest along a unit direction; of an edge, its ends."""
    reach = (seen.points / direction).real
    peaks = _peaks(reach)
    slack = np.abs(seen.points[peaks] - seen.points[peaks - 1]) + np.abs(
        seen.points[peaks] - seen.points[(peaks + 1) % len(reach)]
    )
    peaks = peaks[reach[peaks] + slack >= reach.max() - tolerance * np.abs(seen.points[peaks])]
    around = np.concatenate([[seen.laps[-1] - 1], seen.laps, [1.0]])
    low, high, rows = around[peaks], around[peaks + 2], np.arange(len(peaks))
    for _ in range(12):  # each pass narrows the brackets eight times
        laps = np.linspace(low, high, 17, axis=1)
        points = _shrink(curve(laps % 1), seen.size)
        best = (points / direction).real.argmax(axis=1)
        low, high = laps[rows, np.maximum(best - 1, 0)], laps[rows, np.minimum(best + 1, 16)]
    tops, speeds = (points[rows, best] / direction).real, np.abs(points[rows, best])

    found: list[float] = []
    taken = np.zeros(len(reach), dtype=bool)
    for row in np.argsort(-tops):
        peak, blur = peaks[row], seen.noise * speeds[row]
        if tops[row] < tops.max() - max(tolerance * speeds[row], blur):
            continue
        # Peaks with no valley between them are one peak.
        valley = np.flatnonzero(np.roll(reach, -peak)[1:] < tops[row] - blur) + 1
        if not valley.size:
            return []
        summit = (peak + np.arange(valley[-1] + 1 - len(reach), valley[0])) % len(reach)
        if not taken[summit].any():
            first, last = seen.laps[summit[[0, -1]]]
            is_edge = (last - first) % 1 > _EDGE and tops[row] - reach[peak] <= blur
            found += [first, last] if is_edge else [laps[row, best[row]] % 1]
        taken[summit] = True
    return found


def _shrink(points: Points, size: float) -> Points:
    """Points over size. Complex division would overflow for the smallest sizes."""
    return points.real / size + 1j * (points.imag / size)


def _noise(curve: Curve, size: float) -> float:
    """Bound the curve's rounding error, from fourth differences over steps too short to bend."""
    laps = (np.arange(16)[:, None] + 0.37) / 16 + 1.1e-6 * np.arange(12)
    scatter = np.abs(np.diff(_shrink(curve(laps), size), 4)).max(axis=1)
    return max(float(np.sort(scatter)[-3]), 2e-15)  # two of the places may hold a corner


def _wrap(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _turns(points: Points, noise: float) -> tuple[Floats, Floats]:
    """The angle from each chord to the next, and how much of it could be rounding."""
    chords = np.diff(points)
    doubt = noise / np.maximum(np.abs(chords), noise / 10)
    return _wrap(np.diff(np.angle(chords))), doubt[..., 1:] + doubt[..., :-1]


def _roughness(turn: Floats, doubt: Floats) -> Floats:
    """How far each turn stands out from its neighbours, beyond rounding."""
    blur = doubt[..., :-2] + 2 * doubt[..., 1:-1] + doubt[..., 2:]
    return np.maximum(np.abs(np.diff(turn, 2)) - blur, 0.0)


def _peaks(values: Floats) -> NDArray[np.intp]:
    """The local maxima of a periodic sequence, highest first. A constant one has one."""
    is_peak = (values > np.roll(values, 1)) & (values >= np.roll(values, -1))
    peaks = np.flatnonzero(is_peak) if is_peak.any() else np.zeros(1, dtype=np.intp)
    return peaks[np.argsort(-values[peaks])]
