"""The regions against the equilibria and best replies that they promise."""

import numpy as np
import pytest

import crowdlib as cl


@pytest.mark.parametrize("penalty", [cl.SquaredPenalty(0.347), cl.LinearPenalty(0.178)], ids=repr)
def test_regions_predict_the_head_on_game(penalty):
    pairs = np.random.default_rng(0).uniform(0, 1.2 * penalty.critical_density, (100, 2))
    regions = cl.density_region(penalty, *pairs.T)
    assert set(regions) == {1, 2, 3}
    for pair, region in zip(pairs, regions, strict=True):
        assert (
            len(cl.nash_equilibria((1, 0), (-1, 0), *pair, penalty)) == {1: 1, 2: 3, 3: 2}[region]
        )
        assert len(cl.best_reply((1, 0), 0, max(pair), penalty)) == (2 if region == 3 else 1)


def test_boundaries_belong_to_the_worse_region_and_shapes_broadcast():
    regions = cl.density_region(cl.LinearPenalty(0.5), [0, 1, 2], [[0], [1]])
    assert regions.tolist() == [[1, 1, 3], [1, 2, 3]]
    assert cl.density_region(cl.SquaredPenalty(0), 50, 50) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((cl.LinearPenalty(0.5), [1, -1], 1), "density_a"),
        ((cl.LinearPenalty(0.5), 1, np.nan), "density_b"),
        ((cl.LinearPenalty(0.5), [1, 2], [1, 2, 3]), "same shape"),
        ((0.1, 1, 1), "function of density and angle"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(cl.InputError, match=message):
        cl.density_region(*arguments)
