"""Shortcuts of the square lattice's kernels that small lattices never take."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from spgg.kernels import advantages, square_cells, square_codes, square_sequential
from spgg.model import codes as nb
from spgg.model import streams

seeds = st.integers(0, 2**32 - 1)


def patchy(random, size, share):
    """Codes of a lattice with this share of exceptions, and a border between two halves."""
    return nb.codes(((random.random((size, size)) < share) ^ (np.arange(size) < size // 2)[:, None]).astype(np.uint8))


@pytest.mark.parametrize("size", [3, 4, 6, 7, 200, 1024, 1700, 9999, 10_000])
def test_an_update_meets_the_neighbour_that_it_drew(size):
    cells, others, throws = np.empty(256, np.uint32), np.empty(256, np.uint32), np.empty(256, np.uint16)
    test, wrapped = square_sequential.tables(size, np.zeros(nb.CODES), 1)[0], set()
    for first in range(0, 256 * (size // 8 + 4), 256):
        square_sequential._draw_updates(size, test, np.uint64(5), np.uint64(7), first, cells, others, throws)
        words = streams.draw(np.array([5]), first + np.arange(256)).view(np.uint64)
        cell, way = np.divmod(((words >> 11) * 2.0**-53 * (4 * size**2)).astype(int), 4)
        there = np.stack(np.divmod(cell, size), 1) + np.array(nb.OFFSETS)[way]
        assert (cells == cell).all() and (others == there % size @ [size, 1]).all()
        wrapped.update(way[(there != there % size).any(1)])
    assert len(wrapped) == 4


@given(st.floats(0, 1e6), st.floats(0, 1e3), st.sampled_from([1, -1]))
@example(1 + 2**-52, 2**-53, 1)  # ties, which round to even
@example(1 + 2**-52, 5 * 2**-53, -1)
@example(2 - 2**-45, 3 * 2**-53, 1)  # past a power of 2
@example(0, 0.003, 1)
@example(1500.1, 0.7, 1)
def test_adding_often_rounds_as_a_loop_does(total, value, sign):
    expected = sign * total
    for _ in range(square_codes.STRETCH):
        expected += sign * value
    assert square_cells.add_often(float(sign * total), float(sign * value)) == expected


@given(seeds, st.sampled_from([5, 48, 131]), st.sampled_from([0, 3e-4, 0.5]), st.sampled_from([0, 1e-3, 1]))
def test_cells_pool_to_the_last_bit_as_trajectories_do(seed, size, share, uneven):
    random = np.random.default_rng(seed)
    before, codes = (np.stack([patchy(random, size, share).ravel() for _ in range(2)]) for _ in range(2))
    table, values = random.normal(size=(2, nb.CODES)), random.normal(size=(2, 2, nb.STATES))
    extra = 0.3 + random.normal(size=codes.shape) * (random.random(codes.shape) < uneven)
    quick, plain = ((np.zeros((2, 3, 2 * nb.STATES)), np.empty((2, 3))) for _ in range(2))
    square_cells.pool(before // nb.RINGS, codes, table, extra, values, 0.99, *quick)

    rows, paid = np.stack([before, codes], 1) // nb.RINGS, np.take_along_axis(table, codes, 1)
    agents = np.empty((2, 0), np.int32), np.full(2, size**2), np.tile(nb.STATE_STRATEGY > 0, (2, 2, 1))
    advantages.pool_trajectories(rows, (paid + extra)[:, None], *agents, values, 0.99, 0.95, *plain)
    np.testing.assert_equal(quick, plain)
    square_codes.look_up(table[0], codes[0], out := np.empty(size**2))
    assert (out == paid[0]).all()
