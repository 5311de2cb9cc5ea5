"""Update two crowds together, cell by cell, from the game between their finite sets of headings.

``compass`` holds the headings as unit vectors. ``choice[crowd, c]`` indexes it; −1 is no heading.
"""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, Cells, Flags, inlined, kernel

INF = math.inf
_PATIENCE = 12  # sweeps before cells grow reluctant to switch; see ``settle``

# The crowds' times, links, isotropic costs and strengths k, and the stride.
Problem = tuple[Floats, Bytes, Floats, Floats, int]
# For each crowd, its options, their (walk, rest), and the table of its times.
Game = tuple[Cells, Floats, Floats]


@kernel
def _options(game: Game, problem: Problem, compass: Floats, crowd: int, c: int, now: int) -> int:
    """List the headings that could be a crowd's best reply to anything, and count them.

    The time of an option is ``walk / f + rest``, with f the penalty.
    """
    time, links, cost, strength, stride = problem
    options, terms, _ = game
    link, count, bound = links[crowd, c], 0, INF
    worst = math.exp(2 * strength[1 - crowd, c])
    for n in range(len(compass) if link else 0):
        x, y = compass[n, 0], compass[n, 1]
        rest = 0.0
        if x:
            rest += abs(x) * time[crowd, c + (1 if x > 0 else -1)] if link & (1 + (x < 0)) else INF
        if y:
            ahead = time[crowd, c + (stride if y > 0 else -stride)]
            rest += abs(y) * ahead if link & (4 if y > 0 else 8) else INF
        scale = 1 / (abs(x) + abs(y))
        terms[crowd, n, 0], terms[crowd, n, 1] = cost[crowd, c] * scale, rest * scale
        bound = min(bound, (cost[crowd, c] * worst + rest) * scale)
    for n in range(len(compass) if bound < INF else 0):
        if terms[crowd, n, 0] + terms[crowd, n, 1] <= bound * (1 + 1e-12) or n == now:
            options[crowd, count] = n
            terms[crowd, count, 0], terms[crowd, count, 1] = terms[crowd, n, 0], terms[crowd, n, 1]
            count += 1
    if count == 0:  # in an exit, or not yet reached: the heading stays
        options[crowd, 0], terms[crowd, 0, 0] = now, 0.5 * cost[crowd, c]
        terms[crowd, 0, 1] = 0.0 if not link and time[crowd, c] < INF else INF
    return max(count, 1)


@kernel
def _fill(
    game: Game, best: Floats, problem: Problem, compass: Floats, choice: Cells, c: int
) -> tuple[int, int]:
    """Write out a cell's game, and each crowd's best time against each option of the other."""
    options, terms, table = game
    sizes = (
        _options(game, problem, compass, 0, c, choice[0, c]),
        _options(game, problem, compass, 1, c, choice[1, c]),
    )
    for crowd in range(2):
        k, slowdown = problem[3][1 - crowd, c], best[2]  # 1 / f, by the steps between two headings
        slowdown[:] = 0.0
        for theirs in range(sizes[1 - crowd]):
            best[crowd, theirs], b = INF, options[1 - crowd, theirs]
            for own in range(sizes[crowd]):
                a = options[crowd, own]
                apart = abs(a - b) if min(a, b) >= 0 else len(compass) // 4
                if not slowdown[apart]:
                    slowdown[apart] = math.exp(k * (1 - compass[apart, 0]))
                seconds = terms[crowd, own, 0] * slowdown[apart] + terms[crowd, own, 1]
                table[crowd, theirs, own] = seconds
                best[crowd, theirs] = min(best[crowd, theirs], seconds)
    return sizes


@inlined
def _regret(table: Floats, best: Floats, a: int, b: int) -> float:
    """The most that either crowd gains by leaving the pair of options (a, b)."""
    first = table[0, b, a] - best[0, b] if best[0, b] < INF else 0.0
    return max(first, table[1, a, b] - best[1, a] if best[1, a] < INF else 0.0)


@inlined
def _steps(a: int, b: int, headings: int) -> int:
    return min(abs(a - b), headings - abs(a - b))


@kernel
def _workspace(headings: int) -> tuple[Game, Floats]:
    options, terms = np.empty((2, headings), np.intp), np.empty((2, headings, 2))
    return (options, terms, np.empty((2, headings, headings))), np.empty((3, headings))


@kernel
def settle(choice: Cells, stale: Flags, problem: Problem, compass: Floats, turn: int) -> bool:
    """One sweep, the ``turn``-th; returns whether any time changed.

    A cell takes the equilibrium nearest its present headings or, if its game has none, the pair
    with the least regret. A switch in one cell can undo another's for ever, so after ``_PATIENCE``
    sweeps the gain that a cell needs to switch doubles with every second sweep.
    """
    time, _, cost, _, stride = problem
    game, best = _workspace(len(compass))
    options, _, table = game
    rows, changed = stale.size // stride, False
    reluctance = 1e-9 if turn < _PATIENCE else 1e-5 * 2.0 ** ((turn - _PATIENCE) // 2)
    for j in range(1, rows - 1):
        for i in range(1, stride - 1):
            c = (rows - 1 - j if turn & 2 else j) * stride
            c += stride - 1 - i if (turn + 1) & 2 else i
            if not stale[c]:
                continue
            stale[c] = False
            sizes = _fill(game, best, problem, compass, choice, c)
            rank, pick = (INF, 0), (0, 0)
            for a in range(sizes[0]):
                for b in range(sizes[1]):
                    regret = _regret(table, best, a, b) / cost[0, c]
                    if regret <= max(rank[0], reluctance):
                        turning = _steps(options[0, a], choice[0, c], len(compass))
                        turning += _steps(options[1, b], choice[1, c], len(compass))
                        regret = regret if regret > (1e-9 if turning else reluctance) else 0.0
                        if (regret, turning) < rank:
                            rank, pick = (regret, turning), (a, b)
            for crowd in range(2):
                new = table[crowd, pick[1 - crowd], pick[crowd]]
                choice[crowd, c] = options[crowd, pick[crowd]]
                if abs(new - time[crowd, c]) > 1e-7 * cost[crowd, c]:
                    time[crowd, c], changed = new, True
                    stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return changed


@kernel
def count(result: Cells, shared: Cells, choice: Cells, problem: Problem, compass: Floats) -> None:
    """Count the pure equilibria in the ``shared`` cells.

    Pairs whose headings are both at most one step apart are one equilibrium, split by the compass.
    """
    game, best = _workspace(len(compass))
    options, _, table = game
    for c in shared:
        sizes = _fill(game, best, problem, compass, choice, c)
        left = [
            (options[0, a], options[1, b])
            for a in range(sizes[0])
            for b in range(sizes[1])
            if _regret(table, best, a, b) <= 1e-9 * problem[2][0, c]
        ]
        result[c] = 0
        while left:
            result[c] += 1
            group = [left.pop()]
            while group:
                a, b = group.pop()
                for i in range(len(left) - 1, -1, -1):
                    apart = _steps(a, left[i][0], len(compass)), _steps(b, left[i][1], len(compass))
                    if max(apart) <= 1:
                        group.append(left.pop(i))
