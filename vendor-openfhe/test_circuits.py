"""Circuits spend no more levels than OpenFHE's, and are as precise."""

import subprocess

import numpy as np
import openfhe
import pytest
from compare import shortfalls
from numpy.polynomial import Chebyshev
from stock import MODES, Owner, toy_context

RING = 512
RANDOM = np.random.default_rng(3)
# All small degrees, then both sides of each step in OpenFHE's depth and in the least depth.
DEGREES = [*range(1, 18), 27, 28, 31, 32, 59, 60, 63, 64, 119, 120]


def series(degree):
    """Decaying coefficients, none near zero."""
    sizes = RANDOM.uniform(0.3, 1, degree + 1) / np.arange(1, degree + 2)
    return (sizes * RANDOM.choice([-1, 1], degree + 1)).round(6).tolist()


@pytest.mark.parametrize("low, high", [(-1, 1), (-3, 9), (2, 4)])
@pytest.mark.parametrize("mode", MODES)
def test_chebyshev_degrees(serve, tmp_path, mode, low, high):
    cc = toy_context(RING, 9, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    values = RANDOM.uniform(low, high, RING // 2)
    x, theirs = owner.encrypt(values), {}
    for c in map(series, DEGREES):
        truth = Chebyshev(c, domain=[low, high])(values) - c[0] / 2
        theirs[f"chebyshev(x, {c}, {low}, {high})"] = (
            cc.EvalChebyshevSeries(x, c, low, high),
            truth,
        )
    assert not shortfalls(owner, serve(owner, theirs, x=x), theirs)


@pytest.mark.parametrize("mode", MODES)
def test_power_degrees(serve, tmp_path, mode):
    cc = toy_context(RING, 8, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    values = RANDOM.uniform(-1, 1, RING // 2)
    x, theirs = owner.encrypt(values), {}
    for c in [series(degree) for degree in DEGREES if degree <= 32]:
        theirs[f"poly(x, {c})"] = cc.EvalPoly(x, c), np.polyval(c[::-1], values)
    assert not shortfalls(owner, serve(owner, theirs, x=x), theirs)


@pytest.mark.parametrize("slots", [RING // 2, 128])
@pytest.mark.parametrize("mode", MODES)
def test_sums(serve, tmp_path, mode, slots):
    cc = toy_context(RING, 2, ScalingTechnique=mode, BatchSize=slots)
    owner = Owner(cc, tmp_path)
    cc.EvalSumKeyGen(owner.secret)
    owner.share()
    u, v = RANDOM.uniform(-1, 1, (2, slots))
    x, y, theirs = owner.encrypt(u), owner.encrypt(v), {}
    for n in [2, 4, 8, 32, slots]:
        total, products = (sum(np.roll(w, -step) for step in range(n)) for w in [u, u * v])
        theirs[f"sum(x, {n})"] = cc.EvalSum(x, n), total
        theirs[f"inner_product(x, y, {n})"] = cc.EvalInnerProduct(x, y, n), products
    # A long sum leaves few independent errors, so OpenFHE's may be small by luck.
    ours = serve(owner, theirs, x=x, y=y)
    short = {text: case for text, case in theirs.items() if text.endswith((" 2)", " 4)", " 8)"))}
    assert not shortfalls(owner, ours, short, slack_bits=2)
    assert all(np.allclose(owner.decrypt(ours[text]), theirs[text][1], 0, 1e-7) for text in theirs)


@pytest.mark.parametrize(
    "mode, secret, slots, budget",
    [
        ("FLEXIBLEAUTOEXT", "UNIFORM_TERNARY", 256, [3, 2]),
        ("FIXEDMANUAL", "UNIFORM_TERNARY", 64, [2, 2]),
        ("FIXEDAUTO", "SPARSE_TERNARY", 64, [1, 1]),
        ("FLEXIBLEAUTO", "SPARSE_ENCAPSULATED", 128, [2, 3]),
    ],
)
def test_bootstrap(serve, tmp_path, mode, secret, slots, budget):
    depth = openfhe.CryptoContext.GetBootstrapDepth(budget, getattr(openfhe, secret)) + 2
    settings = {"ScalingTechnique": mode, "SecretKeyDist": secret, "ScalingModSize": 59}
    cc = toy_context(RING, depth, **settings)
    cc.Enable(openfhe.FHE)
    cc.EvalBootstrapSetup(budget, [0, 0], slots)
    owner = Owner(cc, tmp_path)
    cc.EvalBootstrapKeyGen(owner.secret, slots)
    owner.share()
    values = RANDOM.uniform(-1, 1, slots)
    x = owner.encrypt(values, depth - 1, slots)
    fresh = cc.EvalBootstrap(x)
    theirs = {
        "bootstrap(x)": (fresh, values),
        "square(rescale(fresh))": (cc.EvalSquare(cc.Rescale(fresh)), values**2),
    }
    assert not shortfalls(owner, serve(owner, theirs, x=x, fresh=fresh), theirs, slack_bits=2)


@pytest.mark.parametrize(
    "settings, slots, slots_first",
    [
        ({"ScalingTechnique": "FLEXIBLEAUTOEXT", "ScalingModSize": 59}, 256, True),
        ({"ScalingTechnique": "FIXEDMANUAL", "ScalingModSize": 59}, 32, True),
        (
            {"ScalingTechnique": "COMPOSITESCALINGAUTO", "ScalingModSize": 78, "FirstModSize": 80},
            256,
            False,
        ),
    ],
)
def test_other_bootstraps(serve, tmp_path, settings, slots, slots_first):
    depth = 24
    cc = toy_context(RING, depth, **settings)
    cc.Enable(openfhe.FHE)
    cc.EvalBootstrapSetup([2, 2], [0, 0], slots, BTSlotsEncoding=slots_first)
    owner = Owner(cc, tmp_path)
    cc.EvalBootstrapKeyGen(owner.secret, slots)
    owner.share()
    values = RANDOM.uniform(-1, 1, slots)
    x = owner.encrypt(values, (depth - 4) * cc.GetCompositeDegree(), slots)
    theirs = {"bootstrap(x)": (cc.EvalBootstrap(x), values)}
    assert not shortfalls(owner, serve(owner, theirs, x=x), theirs, slack_bits=2)


@pytest.mark.parametrize("mode", MODES)
def test_extended_bootstrap(ferrofhe, tmp_path, mode):
    """OpenFHE makes the context and the secret with no setup, and spends every restored level."""
    depth = 4
    cc = toy_context(RING, depth, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    owner.save("secret", owner.secret)
    values = RANDOM.uniform(-1, 1, RING // 2)
    owner.save("x", owner.encrypt(values, depth + (mode == "FLEXIBLEAUTOEXT")))
    for command in [
        "keygen --secret-key secret --extended-bootstrap --allow-insecure --out .",
        "eval -e z=bootstrap(x) --context context --key bootstrap-key.bin --in x=x --out z=z",
    ]:
        subprocess.run([ferrofhe, *command.split()], cwd=tmp_path, check=True)
    z, ones = owner.load("z"), owner.encrypt(np.ones(RING // 2))
    for _ in range(depth):
        z = cc.Rescale(cc.EvalMult(z, ones))
    assert np.allclose(owner.decrypt(z), values, 0, 1e-6)
