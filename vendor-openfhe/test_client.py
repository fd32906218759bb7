"""ferrofhe's client against stock OpenFHE, in every direction."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import openfhe
import pytest
from fixtures import set_up_switching, switching_context
from stock import MODES, Owner, forget_everything, toy_context

COMPOSITE_MODES = ["COMPOSITESCALINGAUTO", "COMPOSITESCALINGMANUAL"]
TOY = {"ring_dimension": 256, "allow_insecure": True}
VALUES = np.sin(np.arange(1, 9)) / 2


class Client:
    """ferrofhe's commands, run in one folder."""

    def __init__(self, binary, folder):
        self.binary, self.folder, self.count = binary, folder, itertools.count()

    def run(self, *arguments, **options):
        flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in options.items()
        ]
        command = [self.binary, *arguments, *flags]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def keygen(self, **options):
        keys = self.folder / f"keys{next(self.count)}"
        self.run("keygen", out=keys, **options)
        return keys

    def encrypt(self, values, key, **options):
        path = self.folder / f"x{next(self.count)}"
        np.savetxt(self.folder / "values.csv", values)
        self.run("encrypt", "values.csv", key=key, out=path, **options)
        return path

    def decrypt(self, path, key):
        return np.array([complex(line) for line in self.run("decrypt", path, key=key).split()])


class Guest(Owner):
    """OpenFHE, holding nothing but the files of `ferrofhe keygen`."""

    def __init__(self, folder, encoding="binary"):
        self.folder = folder
        self.encoding, suffix = {
            "binary": (openfhe.BINARY, "bin"),
            "json": (openfhe.JSON, "json"),
        }[encoding]

        def read(function, name):
            item, loaded = function(str(folder / f"{name}.{suffix}"), self.encoding)
            assert loaded
            return item

        self.cc = read(openfhe.DeserializeCryptoContext, "context")
        self.secret = read(openfhe.DeserializePrivateKey, "secret-key")
        self.public = read(openfhe.DeserializePublicKey, "public-key")
        self.secret_file = folder / f"secret-key.{suffix}"
        self.public_file = folder / f"public-key.{suffix}"
        assert self.cc.DeserializeEvalMultKey(str(folder / f"mult-key.{suffix}"), self.encoding)
        if (rotations := folder / f"rotation-keys.{suffix}").exists():
            assert self.cc.DeserializeEvalAutomorphismKey(str(rotations), self.encoding)

    def encrypt(self, values, level=0, slots=0):
        plain = self.cc.MakeCKKSPackedPlaintext(values.tolist(), 1, level, None, slots)
        return self.cc.Encrypt(self.public, plain)


@pytest.fixture
def client(ferrofhe, tmp_path):
    return Client(ferrofhe, tmp_path)


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max() < tolerance


def tree(cc):
    return json.loads(openfhe.Serialize(cc, openfhe.JSON))


def load_context(keys):
    cc, loaded = openfhe.DeserializeCryptoContext(str(keys / "context.bin"), openfhe.BINARY)
    assert loaded
    return cc


def fields(node, names):
    """The values of the named fields, in the file's order."""
    if isinstance(node, dict):
        for name, child in node.items():
            yield from [(name, child)] if name in names else fields(child, names)
    elif isinstance(node, list):
        for child in node:
            yield from fields(child, names)


def arithmetic(cc):
    """All that a context's arithmetic depends on: primes, roots, digits, slots and modes."""
    names = {"rd", "cm", "ru", "dnum", "ab", "eb", "bs", "rs", "mo", "dp", "cdt"}
    return list(fields(tree(cc), names))


@pytest.mark.parametrize("mode", MODES)
def test_primes_are_those_of_openfhe(client, mode):
    sizes = [(50, 60), (59, 60), (40, 40), (30, 45), (20, 30), (59, 59), (35, 36)]
    shapes = itertools.cycle([(0, 64), (1, 16), (2, 512), (3, 64), (4, 32), (9, 128), (30, 64)])
    for turn in range(3):
        next(shapes)
        for (scale, first), (depth, ring) in zip(sizes, shapes, strict=False):
            depth = min(depth, 4 + turn) if scale == 20 else depth
            settings = {
                "ScalingTechnique": mode,
                "ScalingModSize": scale,
                "FirstModSize": first,
            }
            expected = arithmetic(toy_context(ring, depth, **settings))
            forget_everything()
            keys = client.keygen(
                depth=depth,
                scaling=mode,
                scale_bits=scale,
                first_modulus_bits=first,
                **TOY | {"ring_dimension": ring},
            )
            assert arithmetic(load_context(keys)) == expected, (settings, depth, ring)
            forget_everything()


@pytest.mark.parametrize("depth", [0, 1, 2, 3, 4, 5, 10])
def test_the_defaults_are_those_of_openfhe(client, depth):
    expected = arithmetic(toy_context(0, depth, SecurityLevel="HEStd_128_classic"))
    forget_everything()
    assert arithmetic(load_context(client.keygen(depth=depth))) == expected


@pytest.mark.parametrize(
    ("mode", "encoding"),
    [
        *((mode, "binary") for mode in MODES + COMPOSITE_MODES),
        ("FLEXIBLEAUTOEXT", "json"),
    ],
)
def test_openfhe_computes_with_our_keys(client, mode, encoding):
    options = {"rotations": -3, "sums": 8, "conjugation": True, "format": encoding}
    guest = Guest(client.keygen(depth=4, slots=8, scaling=mode, **options, **TOY), encoding)
    cc = guest.cc
    theirs = guest.encrypt(VALUES)
    for key, levels in [(guest.public_file, 4), (guest.secret_file, 2)]:
        ours = guest.load(client.encrypt(VALUES + 1, key, levels_left=levels))
        product = cc.Rescale(cc.EvalMult(ours, theirs))
        conjugate = cc.EvalAutomorphism(
            product, 511, cc.GetEvalAutomorphismKeyMap(guest.secret.GetKeyTag())
        )
        result = cc.EvalAdd(cc.EvalRotate(conjugate, -3), cc.EvalSum(product, 8))
        clear = (VALUES + 1) * VALUES
        expected = np.roll(clear, 3) + clear.sum()
        assert_close(guest.decrypt(result), expected, 1e-8)
        guest.save("result", result)
        assert_close(client.decrypt(guest.folder / "result", guest.secret_file), expected, 1e-8)


@pytest.mark.parametrize(
    ("mode", "secret", "slots", "budget"),
    [
        ("FLEXIBLEAUTO", "UNIFORM_TERNARY", 128, [3, 2]),
        ("FLEXIBLEAUTOEXT", "SPARSE_TERNARY", 8, [1, 1]),
        ("FIXEDAUTO", "SPARSE_ENCAPSULATED", 16, [2, 2]),
        ("FIXEDMANUAL", "UNIFORM_TERNARY", 8, [3, 1]),
        ("COMPOSITESCALINGAUTO", "UNIFORM_TERNARY", 8, [2, 2]),
    ],
)
def test_openfhe_bootstraps_with_our_keys(client, mode, secret, slots, budget):
    options = {"scaling": mode, "secret_distribution": secret, "slots": slots}
    level_budget = ",".join(map(str, budget))
    keys = client.keygen(levels_after_bootstrap=2, level_budget=level_budget, **options, **TOY)
    guest = Guest(keys)
    cc, tag = guest.cc, guest.secret.GetKeyTag()
    stored = (
        cc.GetCKKSBootCorrectionFactor(),
        set(cc.GetExistingEvalAutomorphismKeyIndices(tag)),
    )

    cc.EvalBootstrapPrecompute(slots)
    values = np.resize(VALUES, slots)
    x = cc.EvalBootstrap(guest.load(client.encrypt(values, guest.public_file, levels_left=1)))
    for _ in range(2):
        x = cc.EvalSquare(cc.Rescale(x))
    guest.save("result", x)
    assert_close(client.decrypt(keys / "result", guest.secret_file), values**4, 1e-5)

    cc.ClearEvalAutomorphismKeys()
    cc.EvalBootstrapSetup(budget, [0, 0], slots)
    cc.EvalBootstrapKeyGen(guest.secret, slots)
    own = (
        cc.GetCKKSBootCorrectionFactor(),
        set(cc.GetExistingEvalAutomorphismKeyIndices(tag)),
    )
    assert stored == own


def share_keys(owner):
    owner.save("public-key", owner.pair.publicKey)
    owner.save("secret-key", owner.secret)
    return owner.folder / "public-key", owner.folder / "secret-key"


@pytest.mark.parametrize("mode", MODES)
def test_we_encrypt_decrypt_and_make_keys_under_theirs(client, mode):
    owner = Owner(toy_context(256, 3, ScalingTechnique=mode, BatchSize=8), client.folder)
    cc = owner.cc
    public, secret = share_keys(owner)
    keys = client.keygen(secret_key=secret, multiplication=True, rotations=2)
    assert cc.DeserializeEvalMultKey(str(keys / "mult-key.bin"), openfhe.BINARY)
    assert cc.DeserializeEvalAutomorphismKey(str(keys / "rotation-keys.bin"), openfhe.BINARY)

    ours, theirs = owner.load(client.encrypt(VALUES, public)), owner.encrypt(1 - VALUES)
    clear = VALUES * (1 - VALUES)
    assert_close(
        owner.decrypt(cc.EvalRotate(cc.EvalMult(ours, theirs), 2)),
        np.roll(clear, -2),
        1e-8,
    )
    owner.save("three-parts", cc.EvalMultNoRelin(ours, theirs))
    assert_close(client.decrypt("three-parts", secret), clear, 1e-8)


@pytest.mark.parametrize("secret", ["UNIFORM_TERNARY", "SPARSE_TERNARY", "GAUSSIAN"])
def test_fresh_noise_matches_that_of_openfhe(client, secret):
    """OpenFHE decrypts a COMPLEX context's zeros to the bare noise. The ratio's deviation is 2%."""

    def noise(owner, ciphertext):
        return np.sqrt(np.mean(np.abs(owner.decrypt(ciphertext)) ** 2))

    settings = {
        "ScalingTechnique": "FIXEDAUTO",
        "CKKSDataType": "COMPLEX",
        "SecretKeyDist": secret,
    }
    owner = Owner(toy_context(16384, 1, **settings), client.folder)
    zero = owner.cc.MakeCKKSPackedPlaintext([0.0])
    keys = owner.pair.publicKey, owner.secret
    theirs = [noise(owner, owner.cc.Encrypt(key, zero)) for key in keys]
    forget_everything()

    options = {"scaling": "FIXEDAUTO", "complex": True, "secret_distribution": secret}
    guest = Guest(client.keygen(depth=1, **options, **TOY | {"ring_dimension": 16384}))
    keys = guest.public_file, guest.secret_file
    ours = [noise(guest, guest.load(client.encrypt([0.0], key))) for key in keys]
    assert_close(np.divide(ours, theirs), 1, 0.12)


@pytest.mark.parametrize("encoding", ["binary", "json"])
@pytest.mark.parametrize("is_set_up", [False, True])
def test_a_context_that_can_switch_schemes_serves_for_ckks(serve, tmp_path, encoding, is_set_up):
    owner = Owner(switching_context(64), tmp_path, encoding)
    if is_set_up:
        set_up_switching(owner)
    owner.share()
    (z,) = serve(owner, ["rotate(x * x, 1)"], x=owner.encrypt([3.0, -2.0])).values()
    assert_close(owner.decrypt(owner.cc.EvalMult(z, z)), [16, 81], 1e-6)


def test_numpy_arrays_of_every_type_pass_both_ways(ferrofhe, tmp_path):
    client = Client(ferrofhe, tmp_path)
    keys = client.keygen(depth=1, slots=4, complex=True, **TOY)
    for code, order in itertools.product("?bhilBHILefdgFDG", "<>"):
        values = np.array([100, 0, -3.25, 2 + 1j] if code in "FDG" else [100, 0, -3.25, 2])
        values = (abs(values) if code in "BHIL" else values).astype(order + code)
        np.save(tmp_path / "in.npy", values)
        client.run("encrypt", "in.npy", key=keys / "public-key.bin", out="x")
        client.run("decrypt", "x", key=keys / "secret-key.bin", out="out.npy")
        assert_close(np.load(tmp_path / "out.npy"), values.astype(complex), 1e-6)


def example(ferrofhe, name):
    binary = ferrofhe.parent / "examples" / name
    assert binary.is_file(), "build the examples beside the binary: cargo build --examples"
    return binary


def test_the_round_trip_example_serves_openfhe(ferrofhe, tmp_path):
    owner = Owner(toy_context(256, 2, BatchSize=8), tmp_path)
    owner.share()
    owner.save("x", owner.encrypt(VALUES))
    owner.save("y", owner.encrypt(1 - VALUES))
    subprocess.run([example(ferrofhe, "openfhe_round_trip"), tmp_path, tmp_path / "z"], check=True)
    assert_close(owner.decrypt(owner.load("z")), np.roll(VALUES * (1 - VALUES), -1), 1e-8)


def test_both_logistic_regressions_follow_the_one_in_clear(ferrofhe):
    """The script fails unless each side's weights are right."""
    script = Path(__file__).with_name("logreg.py")
    options = ["--log-n", "10", "--iterations", "2"]
    command = [sys.executable, script, example(ferrofhe, "logreg"), *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "iteration and bootstrap" in done.stdout
