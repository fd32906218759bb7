"""Ciphertexts behave as numpy users expect."""

import numpy as np
import pytest
from conftest import TOY, Parties

import ferrofhe as fhe
from ferrofhe import _native

V = np.array([19.99, 250.0, -3.5, 1990.0, 0.0, 7.25, 64.0, 128.0])
W = np.arange(1, 9)
M = np.arange(24).reshape(3, 8) / 10

FORMS = [
    lambda x: W * x + x * W - 2 * x,
    lambda x: np.float32(0.5) * x - np.int8(3) + (1 - x) / 4 - x / W,
    lambda x: [1.5] * 8 - x + tuple(range(8)) + True,
    lambda x: -(x**2) / 1000 + (+x),
    lambda x: M @ x,
    lambda x: x @ M.T,
    lambda x: np.asfortranarray(M)[::-1] @ x,
    lambda x: M.tolist() @ x + M[:, :3] @ M[:, 0],
    lambda x: W @ x + np.dot(x, W) + np.dot(2, x).sum(),
    lambda x: np.sum(np.square(x), axis=0) / 100 + np.mean(x) + x.mean(),
    lambda x: np.roll(x, 3) - np.negative(np.roll(x, np.int64(-1))),
    lambda x: np.polyval([1e-6, 0, 2, 1], x),
    lambda x: sum([x, x, x]),
]


@pytest.mark.parametrize("form", FORMS)
def test_the_same_code_runs_on_arrays_and_on_ciphertexts(toy, form):
    toy.expect(form(toy.send(V)), form(V), 1e-4)


def test_every_function_of_the_language_is_one_of_the_module():
    assert all(getattr(fhe, name).__doc__ for name in _native.functions())
    assert all(getattr(fhe, name).__doc__ for name in fhe.__all__ if name != "__version__")


def test_functions_reach_their_operations(toy):
    v = np.linspace(0.5, 4, 8)
    x = toy.send(v)
    for name in ["exp", "log", "sqrt", "tanh", "sin", "cos"]:
        toy.expect(getattr(fhe, name)(x, 0.5, 4, degree=31), getattr(np, name)(v))
    toy.expect(fhe.maximum(x, 2, 2, 12), np.maximum(v, 2), 1e-3)
    toy.expect(fhe.relu(x - 2, bound=2, levels=12), np.maximum(v - 2, 0), 1e-3)
    left, right = fhe.rotate(x, [1, -1])
    toy.expect(fhe.dot([left, right], [W, 2]), np.roll(v, -1) * W + 2 * np.roll(v, 1))
    toy.expect(fhe.mean(x, 2), v[:2].mean())
    assert fhe.compress(x, 100).levels_left == 0 and fhe.compress(x).max_value > 1e9
    np.testing.assert_array_equal(fhe.square([1, 2]), [1, 4])


def test_an_integer_factor_spends_no_level(toy):
    x = toy.send(V)
    levels = [(factor * x).levels_left for factor in (3, np.int32(3), 3.0)]
    assert levels == [13, 13, 12] and fhe.dot([x, x], [2, -1]).levels_left == 13


def test_an_array_that_changes_is_encoded_again(toy):
    x, w = toy.send(V), np.ones(8)
    for value in (1, 2, 1):
        w[:] = value
        toy.expect(x * w, V * value)


def test_complex_slots():
    parties, v = Parties(2, complex=True, **TOY), np.array([1 + 2j, -3j])
    parties.expect(np.conjugate(parties.send(v)) * 1j, v.conj() * 1j)


def test_nothing_is_told_of_what_a_ciphertext_holds(toy):
    x = toy.send(V)
    misuses = [bool, float, np.asarray, len, lambda x: x > 0, lambda x: x == x, np.argmax, np.floor]
    for misuse in misuses:
        with pytest.raises(TypeError):
            misuse(x)
    with pytest.raises(TypeError, match=r"ferrofhe.exp\(x, lo, hi, degree\)"):
        np.exp(x)


LOOP = []
LOOP.append(LOOP)
HOSTILE = [
    None,
    "1",
    b"12",
    {1: 2},
    object(),
    LOOP,
    [[1, 2], [3]],
    [None],
    float("nan"),
    [float("inf")],
    10**400,
    1j,
    range(10**15),
    np.zeros((2, 2, 2)),
    np.zeros((0, 3)),
    np.zeros(9),
    np.broadcast_to(1.0, (10**6, 10**6)),
    np.ma.array([1.0, 2.0], mask=[True, False]),
    np.array(["2026-01-01"], "datetime64[D]"),
]


@pytest.mark.parametrize("thing", HOSTILE, ids=range(len(HOSTILE)))
def test_hostile_values_are_refused(toy, thing):
    x = toy.send(V)
    for use in [toy.secret.encrypt, x.__mul__, x.__radd__, lambda m: fhe.matvec(m, x)]:
        with pytest.raises((fhe.Error, TypeError)):
            use(thing)
