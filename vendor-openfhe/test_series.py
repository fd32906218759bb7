"""Power series with decaying coefficients, beyond ±1, are as precise as OpenFHE's."""

import math

import numpy as np
import pytest
from compare import shortfalls
from stock import Owner, toy_context

RING = 512
# Each with the radius and the highest degree at which OpenFHE still has an answer.
SERIES = {
    "sine": (lambda k: k % 2 * (-1) ** (k // 2) / math.factorial(k), 6.28, 17),
    "exponential": (lambda k: 1 / math.factorial(k), 2.4, 31),
    "geometric": (lambda k: (-0.5) ** k, 1.9, 33),
    "dilogarithm": (lambda k: (-1) ** k / (k + 1) ** 2, 1.2, 33),
}


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("mode", ["FIXEDAUTO", "FLEXIBLEAUTOEXT"])
def test_decaying_series(serve, tmp_path, mode, name):
    coefficient, radius, highest = SERIES[name]
    cc = toy_context(RING, 8, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    values = np.linspace(-radius, radius, RING // 2)
    x, theirs = owner.encrypt(values), {}
    for degree in filter(coefficient, range(2, highest + 1)):
        c = [float(coefficient(k)) for k in range(degree + 1)]
        theirs[f"poly(x, {c})"] = cc.EvalPoly(x, c), np.polyval(c[::-1], values)
    # A few slots at the ends hold most of the error, so it varies from run to run.
    assert not shortfalls(owner, serve(owner, theirs, x=x), theirs, slack_bits=2)
