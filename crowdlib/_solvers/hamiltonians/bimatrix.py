"""Update two crowds together, cell by cell, from the game between their finite sets of headings.

``compass`` holds the headings as unit vectors. ``choice[crowd, c]`` indexes it; −1 is no heading.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Bytes, Cells, Flags
from crowdlib._solvers.jit import allocating_kernel, helper, inlined, per_class, subkernel

INF = math.inf
_PATIENCE = 12  # sweeps before cells grow reluctant to switch; see ``settle``


class Strengths(NamedTuple):
    """The exponential penalty that each crowd inflicts."""

    k: Floats  # [crowd, cell]


@per_class
def cost_at_angle(penalties: Any, crowd: int, c: int, cosine: float) -> float:
    """−ln f for someone who walks among a crowd, at an angle with this cosine."""
    return penalties.k[crowd, c] * (1 - cosine)


class Problem(NamedTuple):
    """Both crowds' equations. The first axis of a field is the crowd."""

    penalties: Any
    depth: Floats  # no cost that a crowd inflicts is larger
    top_factor: float  # no factor f is larger
    cost: Floats  # the seconds to cross a cell without a penalty
    current: Floats  # [crowd, direction, cell], in cells a second; empty if there is none
    links: Bytes
    stride: int
    compass: Floats
    time: Floats
    choice: Cells


class _Game(NamedTuple):
    """One cell's game. The time of an option is ``walk / f + rest``, with f the penalty."""

    options: Cells  # [crowd, option]: the heading
    walk: Floats
    rest: Floats
    table: Floats  # [crowd, the other's option, own option]: the time
    best: Floats  # [crowd, the other's option]: the least of those
    slowdown: Floats  # 1 / f, by the steps between two headings; 0 until it is needed


@helper
def _ride(p: Problem, crowd: int, c: int) -> tuple[float, float]:
    """The summed rates of a cell's current, and the same weighted by the times they lead to."""
    pull = ahead = 0.0
    for direction, step in enumerate((1, -1, p.stride, -p.stride)):
        rate = p.current[crowd, direction, c] if p.current.size else 0.0
        if rate:
            pull, ahead = pull + rate, ahead + rate * p.time[crowd, c + step]
    return (pull, ahead) if ahead < INF else (0.0, 0.0)


@helper
def _options(game: _Game, p: Problem, crowd: int, c: int) -> int:
    """List the headings that could be a crowd's best reply to anything, and count them."""
    time, walk, rest = p.time[crowd], game.walk[crowd], game.rest[crowd]
    link, now, cost = p.links[crowd, c], p.choice[crowd, c], p.cost[crowd, c]
    worst, bound, count = math.exp(p.depth[1 - crowd, c]), INF, 0
    for n in range(len(p.compass) if link else 0):
        x, y = p.compass[n, 0], p.compass[n, 1]
        ahead = 0.0
        if x:
            ahead += abs(x) * time[c + (1 if x > 0 else -1)] if link & (1 + (x < 0)) else INF
        if y:
            beyond = time[c + (p.stride if y > 0 else -p.stride)]
            ahead += abs(y) * beyond if link & (4 if y > 0 else 8) else INF
        scale = 1 / (abs(x) + abs(y))
        walk[n], rest[n] = cost * scale, ahead * scale
        bound = min(bound, (cost * worst + ahead) * scale)
    least = 0.0 if _ride(p, crowd, c)[0] else 1 / p.top_factor  # share of a walk's time
    for n in range(len(p.compass) if bound < INF else 0):
        if walk[n] * least + rest[n] <= bound * (1 + 1e-12) or n == now:
            game.options[crowd, count], walk[count], rest[count] = n, walk[n], rest[n]
            count += 1
    if count == 0:  # in an exit, or not yet reached: the heading stays
        game.options[crowd, 0], walk[0] = now, 0.5 * cost
        rest[0] = 0.0 if not link and time[c] < INF else INF
    return max(count, 1)


@helper
def _fill(game: _Game, p: Problem, c: int) -> tuple[int, int]:
    """Write out a cell's game, and count each crowd's options."""
    sizes = _options(game, p, 0, c), _options(game, p, 1, c)
    for crowd in range(2):
        pull, ahead = _ride(p, crowd, c)
        for apart in range(len(p.compass)):
            game.slowdown[apart] = 0.0
        for theirs in range(sizes[1 - crowd]):
            best, b = INF, game.options[1 - crowd, theirs]
            for own in range(sizes[crowd]):
                a = game.options[crowd, own]
                apart = abs(a - b) if min(a, b) >= 0 else len(p.compass) // 4
                if not game.slowdown[apart]:
                    cost = cost_at_angle(p.penalties, 1 - crowd, c, p.compass[apart, 0])
                    game.slowdown[apart] = math.exp(cost)
                walk = game.walk[crowd, own] * game.slowdown[apart]
                seconds = walk + game.rest[crowd, own]
                if pull:
                    seconds = min(seconds, (seconds + walk * ahead) / (1 + walk * pull))
                game.table[crowd, theirs, own], best = seconds, min(best, seconds)
            game.best[crowd, theirs] = best
    return sizes


@inlined
def _regret(game: _Game, a: int, b: int) -> float:
    """The most that either crowd gains by leaving the pair of options (a, b)."""
    first = game.table[0, b, a] - game.best[0, b] if game.best[0, b] < INF else 0.0
    return max(first, game.table[1, a, b] - game.best[1, a] if game.best[1, a] < INF else 0.0)


@inlined
def _steps(a: int, b: int, headings: int) -> int:
    return min(abs(a - b), headings - abs(a - b))


@subkernel
def _new_game(headings: int) -> _Game:
    rows = 2, headings
    return _Game(
        options=np.empty(rows, np.intp),
        walk=np.empty(rows),
        rest=np.empty(rows),
        table=np.empty((2, headings, headings)),
        best=np.empty(rows),
        slowdown=np.empty(headings),
    )


@allocating_kernel
def settle(p: Problem, stale: Flags, turn: int) -> bool:
    """One sweep, the ``turn``-th; returns whether any time changed.

    A cell takes the equilibrium nearest its present headings or, if its game has none, the pair
    with the least regret. A switch in one cell can undo another's for ever, so after ``_PATIENCE``
    sweeps the gain that a cell needs to switch doubles with every second sweep.
    """
    game, headings = _new_game(len(p.compass)), len(p.compass)
    time, cost, choice, stride, options = p.time, p.cost, p.choice, p.stride, game.options
    rows, changed = stale.size // stride, False
    reluctance = 1e-9 if turn < _PATIENCE else 1e-5 * 2.0 ** ((turn - _PATIENCE) // 2)
    for j in range(1, rows - 1):
        for i in range(1, stride - 1):
            c = (rows - 1 - j if turn & 2 else j) * stride
            c += stride - 1 - i if (turn + 1) & 2 else i
            if not stale[c]:
                continue
            stale[c] = False
            sizes = _fill(game, p, c)
            rank, pick = (INF, 0), (0, 0)
            crossing = cost[0, c] / (1 + cost[0, c] * _ride(p, 0, c)[0])
            for a in range(sizes[0]):
                for b in range(sizes[1]):
                    regret = _regret(game, a, b) / crossing
                    if regret <= max(rank[0], reluctance):
                        turning = _steps(options[0, a], choice[0, c], headings)
                        turning += _steps(options[1, b], choice[1, c], headings)
                        regret = regret if regret > (1e-9 if turning else reluctance) else 0.0
                        if (regret, turning) < rank:
                            rank, pick = (regret, turning), (a, b)
            for crowd in range(2):
                new = game.table[crowd, pick[1 - crowd], pick[crowd]]
                choice[crowd, c] = options[crowd, pick[crowd]]
                if abs(new - time[crowd, c]) > 1e-7 * cost[crowd, c]:
                    time[crowd, c], changed = new, True
                    stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return changed


@allocating_kernel
def count(result: Cells, shared: Cells, p: Problem) -> None:
    """Count the pure equilibria in the ``shared`` cells.

    Pairs whose headings are both at most one step apart are one equilibrium, split by the compass.
    """
    game, headings = _new_game(len(p.compass)), len(p.compass)
    for c in shared:
        sizes = _fill(game, p, c)
        left = [
            (game.options[0, a], game.options[1, b])
            for a in range(sizes[0])
            for b in range(sizes[1])
            if _regret(game, a, b) <= 1e-9 * p.cost[0, c]
        ]
        result[c] = 0
        while left:
            result[c] += 1
            group = [left.pop()]
            while group:
                a, b = group.pop()
                for i in range(len(left) - 1, -1, -1):
                    apart = _steps(a, left[i][0], headings), _steps(b, left[i][1], headings)
                    if max(apart) <= 1:
                        group.append(left.pop(i))
