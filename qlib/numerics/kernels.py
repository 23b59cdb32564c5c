"""The compiled inner loops. This module loads numba, so it is imported where it is needed.

They are written as plain loops over arrays that the caller prepares, because numba takes many
times longer to compile array expressions and assignments to slices.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from qlib.numerics.sequences import TINY
from qlib.validation import Array

# A cached function must have one signature: numba numbers its cache files, and two processes that
# compile at once could give two signatures one number. Helpers are stored inside their callers.
_FAST = {"reassoc", "contract"}
kernel = njit(cache=True, fastmath=_FAST, error_model="numpy")
helper = njit(fastmath=_FAST, error_model="numpy")


@helper
def _add(target: Array, factor: complex, source: Array) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@helper
def _clear(target: Array) -> None:
    for i in range(len(target)):
        target[i] = 0


@helper
def _total(source: Array) -> Any:
    total = source[0] * 0 if len(source) else 0.0
    for i in range(len(source)):
        total += source[i]
    return total


@helper
def _add_product(target: Array, left: Array, right: Array) -> None:
    """Add left @ right to target; the first two are flat. BLAS pays only for large blocks."""
    m = len(right)
    if m == 1:
        _add(target, right[0, 0], left)
    elif m > 3:
        _add(target, 1.0, np.dot(left.reshape(-1, m), right).reshape(-1))
    else:
        for k in range(m):
            for j in range(m):
                for i in range(0, len(left), m):
                    target[i + j] += left[i + k] * right[k, j]


@kernel
def renew(x: Array, backwards: Array) -> Array:
    """Turn x into the solution of x = source + steps * x; `backwards` is the steps reversed."""
    reach = len(backwards) - 1
    leave = 1 - backwards[reach]
    for n in range(len(x)):
        back = min(n, reach)
        earlier, steps = x[n - back : n], backwards[reach - back : reach]
        total = x[n]
        for i in range(back):
            total += earlier[i] * steps[i]
        x[n] = total / leave if total > TINY else 0.0
    return x


@kernel
def horner(out: Array, terms: Array, z: Array, rest: Array, peel: bool) -> None:
    """Fill out[order, k, point] with the tails of a series in z, itself a power series by order.

    With `peel`, start from the whole sums in `rest` and take terms off; then z holds 1 / z.
    Otherwise start from zeros and add terms from the far end. terms is [order, j, point or 0].
    """
    orders, count, points = out.shape
    for step in range(count if peel else terms.shape[1] - 1):
        j = step if peel else terms.shape[1] - 1 - step
        for stage in range(2):
            for order in range(orders - 1, -1, -1):
                mine = rest[order]
                if (stage == 0) == peel:
                    sign, given = -1.0 if peel else 1.0, terms[order, j]
                    if len(given) > 1:
                        _add(mine, sign, given)
                    else:
                        for p in range(points):
                            mine[p] += sign * given[0]
                else:
                    for p in range(points):
                        mine[p] *= z[0, p]
                    for lower in range(order):
                        for p in range(points):
                            mine[p] += rest[lower, p] * z[order - lower, p]
        k = j if peel else j - 1
        if k < count:
            for order in range(orders):
                _add(out[order, k], 1.0, rest[order])


@kernel
def compound(out: Array, weights: Array, sizes: Array, ratio: float) -> None:
    """Add sum_k weights[w, k] X(z)^k to out[w], by powers of z; X = sizes(z) / (1 - ratio z)."""
    length = out.shape[1]
    power, after = np.zeros(length), np.zeros(length)
    power[0], low, high = 1.0, 0, 1  # the power is zero outside low:high
    for k in range(weights.shape[1]):
        for w in range(len(weights)):
            if weights[w, k] != 0:
                _add(out[w][low:high], weights[w, k], power[low:high])
        for size in range(1, min(len(sizes), length - low)):
            if sizes[size] > 0:
                _add(after[low + size :], sizes[size], power[low : min(high, length - size)])
        _clear(power[low:high])
        high = min(length, high + len(sizes) - 1)
        n = low + 1
        while ratio > 0 and n < length and (n < high or after[n - 1] > TINY):
            after[n] += ratio * after[n - 1]
            n += 1
        high = max(high, n)
        while low < high and after[low] <= TINY:
            after[low] = 0.0
            low += 1
        while low < high and after[high - 1] <= TINY:
            after[high - 1] = 0.0
            high -= 1
        if low >= high:
            break
        power, after = after, power


@kernel
def count_events(out: Array, weights: Array, quiet: Array, loud: Array) -> Array:
    """Add sum_k weights[w, k] (quiet + loud z)^k to out[w], as flat blocks by powers of z.

    The last block collects all higher powers too. Returns the power that would come next.
    """
    m, block = len(quiet), quiet.size
    power, after = np.zeros(out.shape[1]), np.zeros(out.shape[1])
    for i in range(m):
        power[i * m + i] = 1.0
    low, high, top = 0, block, len(power) - block  # the power is zero outside low:high
    for k in range(weights.shape[1]):
        for w in range(len(weights)):
            _add(out[w][low:], weights[w, k], power[low:high])
        _add_product(after[low:], power[low:high], quiet)
        below = min(high, top)
        if low < below:
            _add_product(after[low + block :], power[low:below], loud)
        if high > top:
            _add_product(after[top:], power[top:], loud)
        _clear(power[low:high])
        high = below + block
        while high - low > block and _total(after[low : low + block]) <= TINY:
            _clear(after[low : low + block])
            low += block
        while high - low > block and _total(after[high - block : high]) <= TINY:
            _clear(after[high - block : high])
            high -= block
        power, after = after, power
    return power


@helper
def _censor(rates: Array, leak: Array, last: int) -> None:
    """Eliminate states from the highest to `last` (GTH): each pivot is a sum, not 1 - p.

    Afterwards `leak` holds the pivots and `rates` both triangular factors.
    """
    for k in range(len(rates) - 1, last - 1, -1):
        lost = leak[k]
        leak[k] += _total(rates[k][:k])
        if leak[k] == 0:
            leak[k] = TINY
        for i in range(k):
            if rates[i, k] != 0:
                rates[i, k] /= leak[k]
                _add(rates[i], rates[i, k], rates[k][:k])
                leak[i] += rates[i, k] * lost


@helper
def _visits(factors: Array, pivots: Array, x: Array) -> None:
    """Turn the row x into x (I - P)^-1, given the factors of I - P from `_censor`."""
    for k in range(len(x) - 1, -1, -1):
        x[k] /= pivots[k]
        for j in range(k):
            x[j] += x[k] * factors[k, j]
    for i in range(len(x) - 1):
        for k in range(i + 1, len(x)):
            x[k] += x[i] * factors[i, k]


@kernel
def visits(rates: Array, leak: Array, sources: Array) -> Array:
    """Turn sources into sources (-T)^-1; T has these rates off its diagonal and row sums -leak.

    All three arrays are overwritten.
    """
    _censor(rates, leak, 0)
    for i in range(len(sources)):
        _visits(rates, leak, sources[i])
    return sources


@kernel
def stationary(rates: Array) -> Array:
    """Return the stationary vector of a chain in which every state leads to 0. Overwrites it."""
    x = np.zeros(len(rates))
    _censor(rates, np.zeros(len(rates)), 1)
    x[0] = 1.0
    for k in range(1, len(x)):
        for i in range(k):
            x[k] += x[i] * rates[i, k]
        if x[k] > 1:
            for i in range(k + 1):
                x[i] /= x[k]
    total = _total(x)
    for k in range(len(x)):
        x[k] /= total
    return x


@kernel
def reaches(leads: Array) -> None:
    """Turn "leads there in one step" into "leads there" (Warshall)."""
    for k in range(len(leads)):
        leads[k, k] = True
        for i in range(len(leads)):
            if leads[i, k]:
                for j in range(len(leads)):
                    leads[i, j] |= leads[k, j]


@helper
def _reduce_levels(
    rows: Array, leaks: Array, own: Array, ratios: Array, least: float
) -> tuple[Array, Array]:
    """Eliminate the levels of a chain that falls one level at a time, from the bottom up.

    rows[c] holds, flat and each transposed, the blocks from level i to i - 1, i, i + 1, ..., and
    leaks[c] the mass that vanishes, with c = min(i, last class). With one phase, `own` may hold a
    source, followed by a row's length of zeros. Afterwards the visits x obey
    x[i] = own[i] + x[i + 1] @ ratios[i]. Returns the row and the leak of the top level.
    A source of at most `least` counts as none.
    """
    levels, m, _ = ratios.shape
    size, classes = m * m, len(rows)
    row, after, leak, pivots = rows[0].copy(), rows[0].copy(), leaks[0].copy(), leaks[0].copy()
    block = ratios[0].copy()
    reached = len(own) - 1
    while reached > 0 and own[reached] == 0:
        reached -= 1
    for i in range(levels - 1):
        if 0 <= reached < i:  # the source has died out, so no higher level is visited
            break
        c = min(i + 1, classes - 1)
        for a in range(m):
            pivots[a] = leak[a]
            for b in range(m):
                block[a, b] = row[size + b * m + a]
                ratios[i, a, b] = rows[c, b * m + a]
        if m == 1:
            pivots[0] += _total(row[2:])
        else:
            for j in range(2 * size, len(row), m):
                for a in range(m):
                    pivots[a] += row[j + a]
        _censor(block, pivots, 0)
        if len(own) and abs(own[i].real) + abs(own[i].imag) > least:
            own[i] /= pivots[0]
            _add(own[i + 1 :], own[i], row[2:])
            reached = max(reached, i + len(row))
        elif len(own):
            own[i] = 0
        for a in range(m):
            _visits(block, pivots, ratios[i, a])
        for a in range(m):
            pivots[a] = leaks[c, a]
            for b in range(m):
                block[b, a] = ratios[i, a, b]
                pivots[a] += ratios[i, a, b] * leak[b]
        for j in range(len(row)):
            after[j] = rows[c, j]
        if len(row) > 2 * size:
            _add_product(after[size:], row[2 * size :], block)
        row, after, leak, pivots = after, row, pivots, leak
    return row, leak


@kernel
def reduce_levels(rows: Array, leaks: Array, ratios: Array) -> Array:
    """Eliminate the levels of a real chain without a source; return the row of the top one."""
    return _reduce_levels(rows, leaks, np.zeros(0), ratios, 0.0)[0]


@kernel
def descend(x: Array, ratios: Array) -> None:
    """Fill x[i] = x[i + 1] @ ratios[i] below its last row, rescaled to avoid overflow."""
    levels, m = x.shape
    exponents, highest = np.zeros(levels), 0.0
    for i in range(levels - 2, -1, -1):
        for a in range(m):
            for b in range(m):
                x[i, b] += x[i + 1, a] * ratios[i, a, b]
        exponent = math.frexp(_total(x[i]))[1]
        exponents[i] = exponents[i + 1] + exponent
        highest = max(highest, exponents[i])
        for b in range(m):
            x[i, b] = math.ldexp(x[i, b], -exponent)
    for i in range(levels):
        for b in range(m):
            x[i, b] = math.ldexp(x[i, b], int(max(exponents[i] - highest, -2000.0)))


def level_visits(
    sources: Array, rows: Array, leaks: Array, ratios: Array, least: float = 0.0
) -> None:
    """Turn sources into the expected visits to each level, for leaking chains of one phase."""
    _level_visits(sources, rows, leaks, ratios, float(least))


@kernel
def _level_visits(sources: Array, rows: Array, leaks: Array, ratios: Array, least: float) -> None:
    top = len(ratios) - 1
    for chain in range(len(sources)):
        x = sources[chain]
        leak = _reduce_levels(rows[chain], leaks[chain], x, ratios, least)[1]
        x[top] = _total(x[top:]) / leak[0]
        for i in range(top - 1, -1, -1):
            x[i] += x[i + 1] * ratios[i, 0, 0]


@helper
def _spread(out: Array, weights: Array, rows: Array) -> None:
    """Add weights[c, i] rows[c, min(i, last), j] to out[c, i + j]."""
    for c in range(len(out)):
        for i in range(weights.shape[1]):
            if weights[c, i] != 0:
                _add(out[c][i:], weights[c, i], rows[c, min(i, rows.shape[1] - 1)])


@kernel
def spread_real(out: Array, weights: Array, rows: Array) -> None:
    _spread(out, weights, rows)


@kernel
def spread_complex(out: Array, weights: Array, rows: Array) -> None:
    _spread(out, weights, rows)


@kernel
def drain(state: Array, moves: Array, weights: Array) -> tuple[Array, Array]:
    """Step a falling chain in two phases, whose law by level from 1 up is `state` (ending in 0).

    `moves` are the chances, per step, to fall in the first phase, to pass to the second, and to
    fall in the second. Returns the mass that falls to 0 at each step, by phase, and the weighted
    sums over the steps of the second phase's law.
    """
    fall, switch, fall_second = moves[0], moves[1], moves[2]
    stay, stay_second = max(1 - fall - switch, 0.0), 1 - fall_second
    steps, size = weights.shape[1], state.shape[1] - 1
    emptied, sums = np.zeros((2, steps + 1)), np.zeros((len(weights), size))
    after = np.zeros((2, size + 1))
    low, high = 0, size
    for k in range(steps):
        while low < high and state[0, low] + state[1, low] <= TINY:
            state[0, low] = state[1, low] = after[0, low] = after[1, low] = 0.0
            low += 1
        while low < high and state[0, high - 1] + state[1, high - 1] <= TINY:
            high -= 1
            state[0, high] = state[1, high] = after[0, high] = after[1, high] = 0.0
        if low == high:
            break
        for w in range(len(weights)):
            _add(sums[w][low:high], weights[w, k], state[1][low:high])
        emptied[0, k + 1], emptied[1, k + 1] = fall * state[0, 0], fall_second * state[1, 0]
        low = max(low - 1, 0)
        a, b = state[0][low : high + 1], state[1][low : high + 1]
        new_a, new_b = after[0][low:high], after[1][low:high]
        for n in range(high - low):
            new_a[n] = stay * a[n] + fall * a[n + 1]
            new_b[n] = switch * a[n] + stay_second * b[n] + fall_second * b[n + 1]
        state, after = after, state
    return emptied, sums


@kernel
def diagonal_sums(out: Array, table: Array, sizes: Array) -> None:
    """Add to out[a, b] the mean over a size X of the sum of table[a + p, b + X - p] for p < X.

    Rows past the table count as zero, and columns past it repeat its last.
    """
    last = table.shape[1] - 1
    sums = np.zeros(last + len(sizes) + 1, out.dtype)
    for a in range(len(out)):
        _clear(sums)
        beyond = sums[0]  # what every column past the table has gathered so far
        for size in range(1, len(sizes)):
            if a + size <= len(table):
                for b in range(last):
                    sums[size + b] += table[a + size - 1, b + 1]
                beyond += table[a + size - 1, last]
            sums[size + last] = beyond
            if sizes[size] > 0:
                for b in range(last + 1):
                    out[a, b] += sizes[size] * sums[size + b]
