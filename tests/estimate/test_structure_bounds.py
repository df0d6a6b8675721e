import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmsla_qir as qmsla
from qmsla_qir.estimate.spectral.spectrum import spectrum_of
from qmsla_qir.estimate.spectral.structure import stencil_bounds

SECOND = {-1: -1, 0: 2, 1: -1}


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_every_eigenvalue(seed):
    rng = np.random.default_rng(seed)

    def band(size):
        terms = {int(k): complex(*rng.normal(size=2)) for k in rng.integers(-2, 3, size=3)}
        return qmsla.banded(terms, size, periodic=rng.random() < 0.5)

    a = qmsla.kronecker(band(5), band(4))
    stencil = (a + a.H).expression.source
    low, high = stencil_bounds(stencil, 1e-14)
    values = np.linalg.eigvalsh(stencil.toarray())
    assert low <= values[0] <= values[-1] <= high


def test_intervals_at_any_size():
    t, one = qmsla.banded(SECOND, 1000), qmsla.identity(1000)
    gap = 4 - 4 * np.cos(np.pi / 1001)
    grid = qmsla.kronecker(t, one) + qmsla.kronecker(one, t)
    assert_allclose(spectrum_of(grid.expression).bounds, (gap, 8 - gap), rtol=1e-8)
    fourth = qmsla.banded({-2: 1, -1: -4, 0: 6, 1: -4, 2: 1}, 2**40)
    assert_allclose(spectrum_of(fourth.expression).bounds, (0, 16), atol=1e-6)
    step = qmsla.banded({0: 1, 1: -1}, 2**40)
    assert spectrum_of(step.expression).hermitian is False
    both = qmsla.kronecker(qmsla.shift(qmsla.matmul(step.H, step), -1), np.diag([1.0, -2]))
    assert_allclose(spectrum_of(both.expression).bounds, (-10, 5))
