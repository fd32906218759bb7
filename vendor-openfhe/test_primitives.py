"""Primitives give OpenFHE's limbs."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import openfhe
import pytest
from compare import shortfalls, unequal
from stock import AUTOMATIC_MODES, FORMATS, MODES, PRIMITIVES, Owner, toy_context

RANDOM = np.random.default_rng(2)


def random_ciphertext(owner, level=0):
    return owner.encrypt(RANDOM.uniform(-1, 1, owner.cc.GetBatchSize()), level)


def check_primitives(serve, owner, level=0):
    cc = owner.cc
    conjugation = cc.GetCyclotomicOrder() - 1
    keys = cc.EvalAutomorphismKeyGen(owner.secret, [conjugation])
    owner.share([1, -3])
    x, y = random_ciphertext(owner, level), random_ciphertext(owner, level)
    theirs = {text: call(cc, x, y) for text, call in PRIMITIVES.values()}
    theirs["rotate(x * y, -3)"] = cc.EvalRotate(cc.EvalMult(x, y), -3)
    theirs["conjugate(x)"] = cc.EvalAutomorphism(x, conjugation, keys)
    theirs["x * y + 7.25"] = cc.EvalAdd(cc.EvalMult(x, y), 7.25)
    assert not unequal(serve(owner, theirs, x=x, y=y), theirs)


@pytest.mark.parametrize("encoding", FORMATS)
@pytest.mark.parametrize("mode", MODES)
def test_each_mode_and_format(serve, tmp_path, mode, encoding):
    check_primitives(serve, Owner(toy_context(64, 4, ScalingTechnique=mode), tmp_path, encoding))


@pytest.mark.parametrize(
    "ring, level, settings",
    [
        (16, 0, {"NumLargeDigits": 1}),
        (32, 0, {"NumLargeDigits": 3, "ScalingModSize": 57}),
        (32, 0, {"NumLargeDigits": 3, "ScalingModSize": 55}),
        (128, 3, {"NumLargeDigits": 6, "BatchSize": 8}),
        (256, 3, {"ScalingModSize": 59, "NumLargeDigits": 2}),
        (
            512,
            1,
            {
                "ScalingModSize": 30,
                "FirstModSize": 40,
                "SecretKeyDist": "SPARSE_TERNARY",
            },
        ),
        (
            2048,
            2,
            {
                "SecretKeyDist": "GAUSSIAN",
                "CKKSDataType": "COMPLEX",
                "PREMode": "INDCPA",
            },
        ),
    ],
)
def test_other_shapes(serve, tmp_path, ring, level, settings):
    cc = toy_context(ring, 5, ScalingTechnique="FIXEDMANUAL", **settings)
    check_primitives(serve, Owner(cc, tmp_path), level)


def at_every_level_and_degree(owner, depth, prefix):
    """Each has a level left, so that any two can be multiplied."""
    extra = owner.cc.GetScalingTechnique().name == "FLEXIBLEAUTOEXT"
    fresh = [random_ciphertext(owner, level) for level in range(depth + extra)]
    products = [owner.cc.EvalMult(x, 0.9) for x in fresh[extra:-1]]
    return {f"{prefix}{x.GetLevel()}_{x.GetNoiseScaleDeg()}": x for x in fresh + products}


@pytest.mark.parametrize("mode", AUTOMATIC_MODES)
def test_every_pair_of_levels_and_degrees(serve, tmp_path, mode):
    cc = toy_context(32, 4, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    left, right = (at_every_level_and_degree(owner, 4, prefix) for prefix in "xy")
    calls = {"+": cc.EvalAdd, "-": cc.EvalSub, "*": cc.EvalMult}
    cases = itertools.product(left, calls, right)
    theirs = {f"{a} {sign} {b}": calls[sign](left[a], right[b]) for a, sign, b in cases}
    for name, x in left.items():
        theirs[f"{name} * 1.7"] = cc.EvalMult(x, 1.7)
        theirs[f"{name} + 1.7"] = cc.EvalAdd(x, 1.7)
        theirs[f"1.7 - {name}"] = cc.EvalSub(1.7, x)
        theirs[f"square({name})"] = cc.EvalSquare(x)
        theirs[f"rotate({name}, 1)"] = cc.EvalRotate(x, 1)
    assert not unequal(serve(owner, theirs, **left, **right), theirs)


@pytest.mark.parametrize("mode", MODES)
def test_three_parts_from_the_client(serve, tmp_path, mode):
    cc = toy_context(512, 4, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    values = RANDOM.uniform(-1, 1, 256)
    x = owner.encrypt(values)
    wide, narrow = cc.EvalMultNoRelin(x, x), cc.EvalSquare(x)
    relinearized = cc.Relinearize(wide)
    theirs = {
        "wide + narrow": (cc.EvalAdd(wide, narrow), 2 * values**2),
        "0.5 - wide": (cc.EvalSub(0.5, wide), 0.5 - values**2),
        "rescale(wide) * 3": (cc.EvalMult(cc.Rescale(wide), 3.0), 3 * values**2),
        "rescale(wide) * x": (cc.EvalMult(cc.Rescale(relinearized), x), values**3),
        "rotate(wide, 1)": (cc.EvalRotate(relinearized, 1), np.roll(values**2, -1)),
    }
    assert not shortfalls(owner, serve(owner, theirs, x=x, wide=wide, narrow=narrow), theirs)


@pytest.mark.parametrize(
    "settings",
    [
        {"ScalingTechnique": "COMPOSITESCALINGAUTO"},
        {"ScalingTechnique": "COMPOSITESCALINGAUTO", "RegisterWordSize": 32},
        {"ScalingTechnique": "COMPOSITESCALINGMANUAL", "CompositeDegree": 2},
        {
            "ScalingTechnique": "COMPOSITESCALINGMANUAL",
            "CompositeDegree": 3,
            "RegisterWordSize": 32,
        },
    ],
)
def test_composite_scaling(serve, tmp_path, settings):
    cc = toy_context(512, 5, ScalingModSize=74, FirstModSize=84, **settings)
    owner = Owner(cc, tmp_path)
    owner.share()
    u, v = RANDOM.uniform(-1, 1, (2, 256))
    x, y = owner.encrypt(u), owner.encrypt(v, cc.GetCompositeDegree())
    product, series = cc.EvalMult(x, y), [0.5, 1, -0.25, 0.125, 0.3, -0.2]
    cube = cc.EvalMult(cc.EvalSquare(product), x)
    theirs = {
        "x - y + 0.3": (cc.EvalAdd(cc.EvalSub(x, y), 0.3), u - v + 0.3),
        "rotate(x * y, 1)": (cc.EvalRotate(product, 1), np.roll(u * v, -1)),
        "square(x * y) * x + y": (cc.EvalAdd(cube, y), u**3 * v**2 + v),
        "x * y * -1.25": (cc.EvalMult(product, -1.25), -1.25 * u * v),
        f"poly(x, {series})": (cc.EvalPoly(x, series), np.polyval(series[::-1], u)),
    }
    assert not shortfalls(owner, serve(owner, theirs, x=x, y=y), theirs)


def test_a_joint_key_of_two_parties(serve, tmp_path):
    cc = toy_context(64, 2)
    cc.Enable(openfhe.MULTIPARTY)
    owner = Owner(cc, tmp_path)
    first, owner.pair = owner.secret, cc.MultipartyKeyGen(owner.pair.publicKey)
    secrets, tag = [first, owner.pair.secretKey], owner.pair.publicKey.GetKeyTag()
    lead = cc.KeySwitchGen(first, first)
    joint = cc.MultiAddEvalKeys(lead, cc.MultiKeySwitchGen(secrets[1], secrets[1], lead), tag)
    shares = [cc.MultiMultEvalKey(secret, joint, tag) for secret in secrets]
    cc.InsertEvalMultKey([cc.MultiAddEvalMultKeys(*shares, tag)])
    owner.share()
    x = random_ciphertext(owner)
    theirs = {"square(x)": cc.EvalSquare(x)}
    assert not unequal(serve(owner, theirs, x=x), theirs)


@pytest.mark.parametrize("mode", MODES)
def test_a_compressed_input(serve, tmp_path, mode):
    """`Compress` drops limbs and keeps the scale, which is then not that of its level."""
    cc = toy_context(512, 6, ScalingTechnique=mode)
    owner = Owner(cc, tmp_path)
    owner.share()
    values = RANDOM.uniform(-1, 1, 256)
    y = owner.encrypt(values)
    x = cc.Compress(y, 4)
    theirs = {
        "x + y": (cc.EvalAdd(x, y), 2 * values),
        "x * y + 1": (cc.EvalAdd(cc.EvalMult(x, y), 1.0), values**2 + 1),
        "rotate(x, 1) * 2.5": (
            cc.EvalMult(cc.EvalRotate(x, 1), 2.5),
            2.5 * np.roll(values, -1),
        ),
    }
    assert not shortfalls(owner, serve(owner, theirs, x=x, y=y), theirs)


def test_the_client_script_as_its_docstring_runs_it(ferrofhe, tmp_path):
    script = Path(__file__).with_name("client.py")
    commands = script.read_text().split("\n\n")[1].replace("\\\\\n", "")
    commands = commands.replace("python client.py", f"'{sys.executable}' '{script}'")
    commands = commands.replace("ferrofhe eval", f"'{ferrofhe}' eval")
    printed = subprocess.check_output(["sh", "-ec", commands], cwd=tmp_path, text=True)
    assert [float(line) for line in printed.split()] == [0.5, -3, 8, 0.5]
