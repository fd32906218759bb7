"""Toy parameters, which are insecure but quick."""

import numpy as np
import pytest

import ferrofhe as fhe

TOY = {"ring_dimension": 256, "allow_insecure": True}


class Parties:
    def __init__(self, depth, **parameters):
        self.context = fhe.Context(depth, slots=8, **parameters)
        self.secret = fhe.SecretKey.generate(self.context)
        self.keys = self.secret.eval_keys(multiplication=True, sums=8, conjugation=True)
        self.server = fhe.Evaluator(self.context, self.keys, "cpu")

    def send(self, values):
        return self.server.load(self.secret.encrypt(values))

    def expect(self, ciphertext, values, error=1e-6):
        values = np.atleast_1d(values)
        got = self.secret.decrypt(ciphertext)[: len(values)]
        assert np.all(np.abs(got - values) <= error), f"{got} is not {values}"


@pytest.fixture(scope="session")
def toy():
    return Parties(13, **TOY)
