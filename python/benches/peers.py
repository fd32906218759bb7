"""What Python adds to a call, and a dense layer beside TenSEAL and OpenFHE, on one thread.

It needs the packages `tenseal` and `openfhe`. Run it with nothing else beside it.
"""

import os
import statistics
import time
from collections.abc import Callable
from typing import Any

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import openfhe
import tenseal

import ferrofhe as fhe

RING, FIRST_BITS, SCALE_BITS, SPECIAL_BITS = 1 << 13, 50, 40, 60
SIZE, BABY_STEPS, ROUNDS = 256, 16, 7
RANDOM = np.random.default_rng(1)
WEIGHTS = RANDOM.uniform(-1, 1, (SIZE, SIZE)) / SIZE
BIAS, FEATURES = RANDOM.uniform(-1, 1, (2, SIZE))

# The layer, and how its result is decrypted.
Layer = tuple[Callable[[], Any], Callable[[Any], Any]]


def server(**parameters: Any) -> tuple[fhe.SecretKey, fhe.Evaluator]:
    secret = fhe.SecretKey.generate(fhe.Context(**parameters))
    keys = secret.eval_keys(multiplication=True)
    return secret, fhe.Evaluator(secret.context, keys, "cpu", threads=1)


def product_seconds(ring: int, repeats: int) -> float:
    secret, evaluator = server(
        depth=2, ring_dimension=ring, scale_bits=SCALE_BITS, allow_insecure=True
    )
    x, y = (evaluator.load(secret.encrypt([value])) for value in (3.0, 5.0))
    assert abs(secret.decrypt(x * y)[0] - 15) < 1e-4
    return statistics.median(seconds(lambda: x * y) for _ in range(repeats))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ours() -> Layer:
    sizes = {"first_modulus_bits": FIRST_BITS, "scale_bits": SCALE_BITS, "ring_dimension": RING}
    parameters: dict[str, Any] = {"depth": 1, "slots": SIZE, "scaling": "FIXEDAUTO", "digits": 2}
    parameters.update(sizes)
    plan = fhe.plan(lambda x: WEIGHTS @ x + BIAS, **parameters)
    secret = fhe.SecretKey.generate(plan.context())
    evaluator = fhe.Evaluator(plan.context(), plan.eval_keys(secret), "cpu", threads=1)
    print(f"ferrofhe {fhe.__version__} on {evaluator.device}\n{plan.context()}\n")
    x = evaluator.load(secret.encrypt(FEATURES))
    return lambda: WEIGHTS @ x + BIAS, secret.decrypt


def in_tenseal() -> Layer:
    """Its own matrix product, which encodes the weights in every call."""
    bits = [FIRST_BITS, SCALE_BITS, SPECIAL_BITS]
    context = tenseal.context(tenseal.SCHEME_TYPE.CKKS, RING, -1, bits, n_threads=1)
    context.global_scale = 2**SCALE_BITS
    context.generate_galois_keys()
    x, weights = tenseal.ckks_vector(context, FEATURES), tenseal.plain_tensor(WEIGHTS.T)
    bias = BIAS.tolist()
    return lambda: x.mm(weights) + bias, lambda z: z.decrypt()


def in_openfhe() -> Layer:
    """It has no matrix product, so this is hoisted BSGS on diagonals encoded beforehand."""
    parameters = openfhe.CCParamsCKKSRNS()
    parameters.SetRingDim(RING)
    parameters.SetMultiplicativeDepth(1)
    parameters.SetFirstModSize(FIRST_BITS)
    parameters.SetScalingModSize(SCALE_BITS)
    parameters.SetScalingTechnique(openfhe.FIXEDAUTO)
    parameters.SetNumLargeDigits(2)
    parameters.SetBatchSize(SIZE)
    cc = openfhe.GenCryptoContext(parameters)
    for feature in (openfhe.PKE, openfhe.KEYSWITCH, openfhe.LEVELEDSHE, openfhe.ADVANCEDSHE):
        cc.Enable(feature)
    pair, rows = cc.KeyGen(), np.arange(SIZE)
    cc.EvalRotateKeyGen(pair.secretKey, list(range(1, BABY_STEPS + 1)))
    turned = (np.roll(WEIGHTS[rows, (rows + k) % SIZE], k - k % BABY_STEPS) for k in range(SIZE))
    diagonals = [cc.MakeCKKSPackedPlaintext(diagonal.tolist()) for diagonal in turned]
    bias = cc.MakeCKKSPackedPlaintext(BIAS.tolist())
    x = cc.Encrypt(pair.publicKey, cc.MakeCKKSPackedPlaintext(FEATURES.tolist()))

    def layer() -> Any:
        digits, order = cc.EvalFastRotationPrecompute(x), cc.GetCyclotomicOrder()
        babies = [x] + [cc.EvalFastRotation(x, k, order, digits) for k in range(1, BABY_STEPS)]
        total = None
        for giant in reversed(range(0, SIZE, BABY_STEPS)):
            terms = [cc.EvalMult(baby, diagonals[giant + k]) for k, baby in enumerate(babies)]
            total = cc.EvalAddMany(terms + ([cc.EvalRotate(total, BABY_STEPS)] if total else []))
        return cc.EvalAdd(total, bias)

    return layer, lambda z: cc.Decrypt(pair.secretKey, z).GetRealPackedValue()


def main() -> None:
    layers = {"ferrofhe": ours(), "TenSEAL": in_tenseal(), "OpenFHE": in_openfhe()}
    for name, (layer, decrypt) in layers.items():
        error = np.max(np.abs(decrypt(layer()) - (WEIGHTS @ FEATURES + BIAS)))
        assert error < 1e-4, f"{name} is off by {error}"
    # In turns, so that a drift in the machine's speed falls on all alike.
    rounds = [[seconds(layer) for layer, _ in layers.values()] for _ in range(ROUNDS)]
    medians = np.median(rounds, axis=0)
    for name, median in zip(layers, medians, strict=True):
        print(f"{SIZE} x {SIZE} layer, {name}: {median * 1e3:.1f} ms, {median / medians[0]:.1f}x")

    # A whole call in the smallest ring is all of the overhead, and a little arithmetic besides.
    overhead, product = product_seconds(16, 5000), product_seconds(RING, 500)
    share = overhead / (product - overhead)
    print(
        f"HMult: {product * 1e6:.0f} us; Python adds at most {overhead * 1e6:.0f} us, {share:.1%}"
    )
    assert share < 0.05


if __name__ == "__main__":
    main()
