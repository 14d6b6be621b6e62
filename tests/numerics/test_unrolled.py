from types import SimpleNamespace

import numba
import numpy as np
import pytest

from ptw.numerics.unrolled import WIDTH, columns, larger, loop, unrolled


@unrolled
def _add_rows(tables, out):
    for some in columns(out):
        held = SimpleNamespace(sums=[out[k, some] for k in range(len(tables))])
        for row in loop(tables[0].shape[0], held):
            held.sums = [x + table[row, some] for x, table in zip(held.sums, tables, strict=True)]
        for k, total in enumerate(held.sums):
            out[k, some] = total
        out[len(tables), some] = (held.sums[0] * 0.0) + held.sums[0].across(larger)


_kernel = numba.njit(lambda tables, out: _add_rows(tables, out))


@pytest.mark.parametrize("size", [0, 1, WIDTH, 2 * WIDTH + 3])
def test_every_kind_of_number_is_read_as_numpy_reads_it_in_every_column(size):
    whole = np.random.default_rng(1).integers(-128, 128, (5, size))
    tables = (whole.astype(np.int8), whole.astype(np.uint8), whole > 0, whole.astype("f4") / 4)
    out = np.zeros((5, size))
    _kernel(tables, out)
    np.testing.assert_array_equal(out[:4], [table.sum(axis=0) for table in tables])
    together = size // WIDTH * WIDTH
    tops = out[0, :together].reshape(-1, WIDTH).max(axis=1).repeat(WIDTH)
    np.testing.assert_array_equal(out[4], [*tops, *out[0, together:]])
