"""Plans, with both bootstraps."""

import pickle

import numpy as np
import pytest
from conftest import TOY

import ferrofhe as fhe


def run(function, plan, *inputs):
    plan = pickle.loads(pickle.dumps(plan))
    secret = fhe.SecretKey.generate(plan.context())
    server = fhe.Evaluator(
        plan.context(), pickle.loads(pickle.dumps(plan.eval_keys(secret))), "cpu"
    )
    return secret.decrypt(function(*(server.load(secret.encrypt(x)) for x in inputs)))


def test_defaults_are_secure_and_hold_everyday_numbers():
    def variance(x, weights=None):
        return np.mean((x - np.mean(x)) ** 2)

    plan, salaries = fhe.plan(variance, slots=4), np.array([31_000, 28_000, 45_000, 52_000])
    assert plan.context().security_bits >= 128 and plan.max_value >= 1e9 and plan.key_bytes > 0
    assert plan.levels_spent == 3
    assert abs(run(variance, plan, salaries)[0] - salaries.var()) < 1e-2


@pytest.mark.parametrize("extended", [False, True])
def test_a_function_may_bootstrap(extended):
    def sixteenth_power(x):
        for _ in range(4):
            x = fhe.bootstrap(x * x)
        return x

    plan = fhe.plan(sixteenth_power, slots=8, extended_bootstrap=extended, **TOY)
    assert (plan.context().depth < 4) == extended
    assert abs(run(sixteenth_power, plan, [0.9])[0] - 0.9**16) < 1e-4


def test_a_given_context_gets_its_keys_as_files(toy, tmp_path):
    plan = fhe.plan(lambda x, y: (x * y, np.roll(x, 3)), context=toy.context)
    assert plan.keys.rotations == (-3,) and len(plan.save_eval_keys(toy.secret, tmp_path)) == 2
    server = fhe.Evaluator(toy.context, fhe.EvalKeys.load(toy.context, tmp_path), "cpu")
    toy.expect(np.roll(server.load(toy.secret.encrypt([1, 2])), 3), [0, 0, 0, 1, 2])
    with pytest.raises(fhe.MismatchError):
        plan.eval_keys(fhe.SecretKey.generate(fhe.Context(1, **TOY)))


def test_the_functions_own_faults_come_through(toy):
    with pytest.raises(ZeroDivisionError):
        fhe.plan(lambda x: x * (1 / 0), **TOY)
    with pytest.raises(TypeError, match="must return a ciphertext"):
        fhe.plan(lambda x: 3, **TOY)
    with pytest.raises(fhe.OutOfLevelsError):
        fhe.plan(lambda x: x**100_000, context=toy.context)
