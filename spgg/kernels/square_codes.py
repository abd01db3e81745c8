"""Whole-lattice passes, written so that the compiler vectorises them. Lattices are flat uint8 arrays."""

import numpy as np

from spgg.kernels.jit import inlined, kernel
from spgg.model.codes import GROUP, REACH, RINGS, STATES, STENCIL

_TAPS = len(STENCIL)
STRETCH = 256


@kernel
def scratch(size: int) -> np.ndarray:
    """Room for two padded lattices."""
    return np.zeros((2, (size + 2 * REACH) ** 2), np.uint8)


@kernel
def wrap(position: int, size: int) -> int:
    if position < 0:
        return position + size
    return position - size if position >= size else position


@kernel
def _copy(source: np.ndarray, start: int, target: np.ndarray, to: int, count: int) -> None:
    # Unsigned indices spare the check for negative ones, which would prevent vectorisation.
    for index in range(count):
        target[np.uint64(to + index)] = source[np.uint64(start + index)]


@kernel
def pad(cells: np.ndarray, size: int, padded: np.ndarray) -> None:
    """Surround the lattice with its own far edges, so that a neighbour is a fixed distance away."""
    width = size + 2 * REACH
    for row in range(width):
        source, target = wrap(row - REACH, size) * size, row * width
        _copy(cells, source, padded, target + REACH, size)
        for edge in range(REACH):
            padded[target + edge] = cells[source + size - REACH + edge]
            padded[target + REACH + size + edge] = cells[source + edge]


@kernel
def encode(strategies: np.ndarray, size: int, room: np.ndarray, codes: np.ndarray) -> None:
    """The compiled twin of `codes.codes`."""
    padded, wide = room[0], room[1]
    pad(strategies, size, padded)
    width = size + 2 * REACH
    corner = REACH * width + REACH
    for cell in range(padded.size - 2 * corner):
        code = np.uint8(0)
        for tap in range(_TAPS):
            there = np.uint64(cell + corner + STENCIL[tap, 0] * width + STENCIL[tap, 1])
            code = np.uint8(code + STENCIL[tap, 2] * padded[there])
        wide[cell] = code
    for row in range(size):
        _copy(wide, row * width, codes, row * size, size)


@kernel
def encode_states(states: np.ndarray, size: int, codes: np.ndarray) -> None:
    """Codes from states, for a stack of lattices."""
    room, strategies = scratch(size), np.empty(size * size, np.uint8)
    for run in range(len(states)):
        own = states[run]
        for cell in range(own.size):
            strategies[cell] = own[cell] >= GROUP
        encode(strategies, size, room, codes[run])


@kernel
def count_states(states: np.ndarray, occupancy: np.ndarray) -> None:
    """`bincount`, as one vector comparison per state."""
    occupancy[:] = 0
    for start in range(0, states.size, 2**15):
        block = states[start : start + 2**15]
        for state in range(STATES):
            count = np.uint16(0)
            for cell in range(block.size):
                count = np.uint16(count + (block[cell] == np.uint8(state)))
            occupancy[state] += count


@inlined
def is_even(values: np.ndarray, start: int) -> bool:
    """Whether a whole stretch has one value, as most do on a settled lattice. One look-up then serves it."""
    if start + STRETCH > values.size:
        return False
    first, differs = values[start], False
    for cell in range(STRETCH):
        differs |= values[np.uint64(start + cell)] != first
    return not differs


@kernel
def look_up(table: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, codes.size, STRETCH):
        if is_even(codes, start):
            value = table[codes[start]]
            for offset in range(STRETCH):
                out[np.uint64(start + offset)] = value
        else:
            for cell in range(np.uint64(start), np.uint64(min(start + STRETCH, codes.size))):
                out[cell] = table[codes[cell]]


@kernel
def census(codes: np.ndarray, states: np.ndarray, occupancy: np.ndarray) -> None:
    for cell in range(codes.size):
        states[cell] = codes[cell] // np.uint8(RINGS)
    count_states(states, occupancy)
