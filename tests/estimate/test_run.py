import numpy as np
import pytest

import qmsla_qir as qmsla
from judges import random_chain, trace_of


def program_for(t, **options):
    """Return a program of scale 1 whose trace is t."""
    return qmsla.trace([[[1, 0]], [[t], [(1 - abs(t) ** 2) ** 0.5]]], **options)


def covers(result, truth):
    spans = (result.interval, truth.real), (result.imag_interval, truth.imag)
    return [low - 1e-12 <= part <= high + 1e-12 for (low, high), part in spans]


@pytest.mark.parametrize("t", [0.001, -0.3, 0.99, 1, 0.2 - 0.4j])
@pytest.mark.parametrize("method", ["sample", "mlae", "qpe"])
def test_intervals_cover_and_are_as_narrow_as_asked(method, t):
    program = program_for(t)
    results = [qmsla.run(program, error=0.02, method=method, seed=seed) for seed in range(100)]
    assert np.mean([covers(result, t) for result in results], axis=0).min() >= 0.88
    assert max(np.ptp(result.interval) for result in results) <= 0.04 + 1e-12
    assert {result.method for result in results} == {method}


@pytest.mark.parametrize("t", [0, 0.01, -0.3j, 1])
@pytest.mark.parametrize("test", ["overlap", "swap"])
@pytest.mark.parametrize("budget", [{"shots": 20}, {"error": 0.05}])
def test_intervals_of_a_magnitude(test, t, budget):
    program = program_for(t, test=test)
    results = [qmsla.run(program, seed=seed, **budget) for seed in range(60)]
    assert np.mean([covers(result, abs(t))[0] for result in results]) >= 0.9
    assert min(result.stderr for result in results) > 0
    assert max(np.ptp(result.interval) for result in results) <= 2 * budget.get("error", 1)


def test_no_hit_still_gives_an_interval():
    result = program_for(0.01).decode({"1 0": 50})
    assert result.value == 0
    assert result.interval[0] < -0.01 < 0.01 < result.interval[1]
    assert "shot noise" in result.warnings[0]


@pytest.mark.parametrize("t", [0.01, 0.5j])
def test_stderr_is_the_spread_and_the_pilot_lowers_it(t):
    program = program_for(t)
    results = [qmsla.run(program, shots=4000, seed=seed) for seed in range(300)]
    spread = np.sqrt(np.mean([abs(result.value - t) ** 2 for result in results]))
    assert np.mean([result.stderr for result in results]) == pytest.approx(spread, rel=0.12)
    assert {result.shots for result in results} == {4000}
    if t == 0.01:
        assert 4000 * np.mean([result.stderr**2 for result in results]) < 1 / 3


@pytest.mark.parametrize("method", ["mlae", "qpe"])
def test_amplitude_estimation_costs_one_over_the_error(method):
    program = program_for(0.3)
    coarse, fine = (qmsla.run(program, error=e, method=method, seed=1) for e in (1e-2, 1e-5))
    assert abs(fine.value - 0.3) < 1e-5
    assert fine.two_qubit_gates < 2000 * coarse.two_qubit_gates


def test_a_seed_repeats_and_the_cost_is_reported():
    program = program_for(0.3)
    first, second = (qmsla.run(program, shots=5000, seed=4) for _ in "12")
    assert first == second
    assert (first.simulated, first.two_qubit_gates) == (True, 5000 * program.two_qubit_gates)


def test_calibration_takes_the_noise_out():
    chain = [a + 1.5 for a in random_chain(np.random.default_rng(0), [2] * 4, real=True)]
    program, truth = qmsla.trace(chain), trace_of(chain)
    plain, fixed = (
        qmsla.run(program, noise=0.01, shots=400_000, calibrate=flag, seed=1)
        for flag in (False, True)
    )
    assert plain.value / truth < 0.9
    assert abs(fixed.value / truth - 1) < 0.04
    assert fixed.stderr > plain.stderr
    with pytest.raises(qmsla.QmslaError, match="No signal is left"):
        qmsla.run(program, noise=0.5, shots=2000, calibrate=True, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": 0}, "positive number"),
        ({"error": float("nan")}, "positive number"),
        ({"error": 1, "confidence": 95}, "0.95 for 95%"),
        ({"error": 1, "shots": 5}, "Both"),
        ({"shots": 0.5}, "whole number"),
        ({"method": "guess"}, "sample, mlae, qpe"),
        ({"error": 1e-7, "backend": "aer"}, r"e\+14 shots would take about [\d,]+ seconds"),
        ({"error": 1e-12}, r"e\+24 shots"),
        ({"error": 1e-300}, "shots"),
        ({"error": 1e-15, "method": "mlae"}, "Grover steps"),
        ({"error": 1e-9, "method": "qpe", "backend": "aer"}, "qubits"),
        ({"error": 1e-10, "method": "mlae", "backend": "aer"}, "seconds"),
        ({"method": "qpe", "calibrate": True}, 'method="sample"'),
        ({"backend": "ring", "noise": 0.1}, "no noise"),
    ],
)
def test_bad_budgets(options, message):
    with pytest.raises(qmsla.QmslaError, match=message):
        qmsla.run(program_for(0.3), **options)


def test_a_confidence_that_equals_the_default_still_counts_as_given():
    bundle = qmsla.plan(qmsla.trace([np.eye(2), np.eye(2)]), confidence=0.99)
    assert qmsla.run(bundle).confidence == 0.99
    assert qmsla.run(bundle, confidence=0.95).confidence == 0.95


def test_calibration_under_dephasing_says_that_bias_is_left():
    from qiskit_aer.noise import NoiseModel, phase_damping_error

    noise, error = NoiseModel(), phase_damping_error(0.1)
    noise.add_all_qubit_quantum_error(error.tensor(error), ["cx", "cz"])
    a = np.array([[1, 2], [3, 4]])
    result = qmsla.run(qmsla.trace([a, a]), calibrate=True, noise=noise, shots=10**5, seed=1)
    assert result.interval[1] < np.trace(a @ a)
    assert any("leaves some bias" in warning for warning in result.warnings)


def test_a_tilt_of_one_half_counts_as_given():
    a = np.array([[1, 2], [3, -1.2]])
    free, fixed = (qmsla.run(qmsla.trace([a], tilt=tilt), seed=1) for tilt in (None, 0.5))
    assert free.stderr < 0.8 * fixed.stderr
