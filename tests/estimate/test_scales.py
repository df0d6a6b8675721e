"""Inputs whose units or offset meet a threshold, and intervals from very few shots."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

import qmsla_qir as qmsla
from judges import file_value, opaque, random_matrix

SURE = {"confidence": 1 - 1e-9, "seed": 1}


def assert_holds(result, truth, reach):
    """The intervals hold the truth to a float's digits, and are narrow enough to mean something."""
    truth = complex(truth)
    for (low, high), part in (result.interval, truth.real), (result.imag_interval, truth.imag):
        rounding = 1e-14 * abs(part)
        assert low - rounding <= part <= high + rounding
        assert high - low <= 2 * (reach + rounding)


@pytest.mark.parametrize("route", ["auto", "moments", "product"])
@pytest.mark.parametrize("form", [qmsla.encode, opaque])
def test_small_coefficients_count(route, form):
    a = form(1e9 * np.array([[1, 1], [0, 2]]))
    assert_holds(
        qmsla.spectral_sum(a, [1, 1e-9, 0.5e-18], route=route, error=0.01, **SURE), 7.5, 0.01
    )


@pytest.mark.parametrize("route", ["auto", "moments", "product"])
def test_a_long_taylor_series(route):
    series = [1 / math.factorial(k) for k in range(31)]
    result = qmsla.spectral_sum([[15, 1], [0, 1]], series, route=route, error=1000, **SURE)
    assert_holds(result, 3_268_375, 1000)


def test_a_polynomial_whose_terms_cancel():
    a = np.array([[2**26 + 0.3, 0.5], [0.5, 2**26 + 1.1]])
    truth = np.linalg.norm(a - 2**26 * np.eye(2)) ** 2
    assert_holds(qmsla.spectral_sum(a, [2**52, -(2**27), 1], error=0.001, **SURE), truth, 0.001)


@pytest.mark.parametrize(
    ("matrix", "truth"),
    [
        ([[5e9, 1e3], [1e3, 5e9 - 2e3j]], 1e10 - 2000j),
        (np.diag([5e9, -5e9 - 2e3j]), -2000j),
        (SparsePauliOp(["I", "X"], [5e9 - 1e3j, 1e3]), 1e10 - 2000j),
        (SparsePauliOp(["I", "X"], [-1e3j, 5e9]), -2000j),
    ],
)
def test_large_entries_hide_no_imaginary_part(matrix, truth):
    assert_holds(qmsla.spectral_sum(matrix, [0, 1], error=100, **SURE), truth, 100)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1e7, 3], [-3, 1e7]],
        [[1e7, 3], [-3, -1e7]],
        opaque(np.array([[1e7, 3], [-3, 1e7]])),
        SparsePauliOp(["I" * 30, "Y" * 30], [1e7, 3j]),
    ],
)
def test_a_large_diagonal_makes_no_matrix_hermitian(matrix):
    with pytest.raises(qmsla.QmslaError, match="not Hermitian"):
        qmsla.spectral_sum(matrix, lambda x: np.cos(x - 1e7))


def test_six_digits_of_symmetry_will_do():
    a = np.array([[2, 0.3333333], [0.3333334, 1]])
    assert_holds(qmsla.spectral_sum(a, "logdet", error=0.01, **SURE), math.log(17 / 9), 0.01)


def test_a_large_diagonal_excuses_no_wrong_interval():
    with pytest.raises(qmsla.QmslaError, match="outside the interval"):
        qmsla.spectral_sum([[1e7, 3], [3, 1e7]], np.cos, interval=(1e7 - 1, 1e7 + 1))


def test_a_callable_is_neither_its_name_nor_its_value_on_an_array():
    def schatten3(x):
        return np.sum(x * np.array([1.0]))

    assert_holds(qmsla.spectral_sum(np.diag([1, -3]), schatten3, error=0.01, **SURE), -2, 0.01)


@pytest.mark.parametrize("budget", [{"error": 0.1}, {"shots": 1000}])
@pytest.mark.parametrize(("others", "width"), [(2, 1e-4), (2, 1e-9), (200, 1e-5)])
def test_a_narrow_peak_is_not_stepped_over(others, width, budget):
    a = np.diag([*np.linspace(0, 1, others), 0.5004])
    with pytest.raises(qmsla.QmslaError, match="No polynomial"), qmsla.limits(power=12):
        qmsla.spectral_sum(a, lambda x: np.exp(-(((x - 0.5004) / width) ** 2) / 2), **budget)


@pytest.mark.parametrize(("shots", "t"), [(6, 0.7), (12, 0.3), (12, -0.55), (30, 0.1)])
def test_mlae_covers_with_a_handful_of_shots(shots, t):
    program = qmsla.trace([[[1, 0]], [[t], [(1 - t**2) ** 0.5]]])
    bundle = qmsla.plan(program, method="mlae", shots=shots)
    intervals = [qmsla.run(bundle, seed=seed).interval for seed in range(60)]
    assert np.mean([low <= t <= high for low, high in intervals]) >= 0.93


@pytest.mark.parametrize("method", ["mlae", "qpe"])
def test_a_tolerance_counts_once_for_a_complex_trace(method):
    rng = np.random.default_rng(0)
    a, b = (np.ones((4, 4)) + 0.02 * random_matrix(rng, 4, 4) for _ in "ab")
    program = qmsla.trace([a, b], tolerance=0.1)
    bias = program.manifest["encoding_error"]
    result = qmsla.run(program, method=method, error=1.5 * bias, seed=1)
    assert result.encoding_error == bias > 0
    assert_holds(result, np.trace(a @ b), 1.5 * bias)


SCALED = {
    "seed": st.integers(0, 1000),
    "size": st.integers(2, 3),
    "unit": st.integers(-9, 9).map(lambda power: 10.0**power),
    "shift": st.sampled_from([0, 1e3, -1e6, 1e9, -1e12]),  # in the matrix's own units
}


def scaled(seed, size, unit, shift, hermitian):
    """Return A = unit·(G + shift·I), and the G that its floats really hold."""
    g = random_matrix(np.random.default_rng(seed), size, size) / 2
    a = unit * ((g + g.conj().T) / 2 if hermitian else g) + unit * shift * np.eye(size)
    return a, (a - unit * shift * np.eye(size)) / unit


@settings(max_examples=20)
@given(**SCALED)
def test_traces_follow_a_scale_and_a_shift(seed, size, unit, shift):
    a, g = scaled(seed, size, unit, shift, hermitian=False)
    program = qmsla.trace([a, g])
    assert file_value(program) == pytest.approx(np.trace(a @ g), abs=1e-10 * program.scale)
    back = qmsla.shift(a, unit * shift)
    assert file_value(qmsla.trace([back, back])) / unit**2 == pytest.approx(np.trace(g @ g))


@settings(max_examples=20)
@example(seed=0, size=2, unit=1e-9, shift=-1e12, hermitian=False, route="auto")
@example(seed=0, size=3, unit=1e9, shift=1e9, hermitian=True, route="walk")
@given(**SCALED, hermitian=st.booleans(), route=st.sampled_from(["moments", "product", "walk"]))
def test_spectral_sums_follow_a_scale_and_a_shift(seed, size, unit, shift, hermitian, route):
    a, g = scaled(seed, size, unit, shift, hermitian)
    options = {"error": 0.05, "route": route, **SURE}

    def wave(x):
        return np.cos((x - unit * shift) / unit)

    if hermitian:
        assert_holds(
            qmsla.spectral_sum(a, wave, **options), np.cos(np.linalg.eigvalsh(g)).sum(), 0.05
        )
    else:
        with pytest.raises(qmsla.QmslaError, match="not Hermitian"):
            qmsla.spectral_sum(a, wave, **options)
    result = qmsla.spectral_sum(a, [0, 1 / unit], error=0.05, **SURE)
    assert_holds(result, np.trace(g) + size * shift, 0.05)
    if hermitian and shift > 0:
        truth = np.log(unit * (np.linalg.eigvalsh(g) + shift)).sum()
        assert_holds(qmsla.spectral_sum(a, "logdet", **options), truth, 0.05)
