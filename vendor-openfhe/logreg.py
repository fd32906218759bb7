"""Times an iteration of examples/logreg, then the same iteration in OpenFHE, and prints the ratios.

usage: python logreg.py EXAMPLE_BINARY [its options, such as --log-n 13 --iterations 3]

Both sides use OMP_NUM_THREADS threads, by default one a core. OpenFHE gets the example's
parameters, levels and layout, on random samples: the values do not change the time.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import openfhe as fhe

DEPTH = 26
MOST_WEIGHT_ERROR = 0.01


@dataclass(frozen=True)
class Algorithm:
    """As the example's report states it."""

    log_n: int
    rows: int
    columns: int
    levels: int
    level_budget: list[int]
    learning_rate: float
    sigmoid: list[float]


def stages(terms: int, stride: int) -> list[list[int]]:
    """The rotations of a radix-4 sum, stage by stage."""
    spans = [4**k for k in range(terms.bit_length()) if 4**k < terms]
    return [[i * span * stride for i in (1, 2, 3) if i * span < terms] for span in spans]


class Trainer:
    """examples/logreg/encrypted.rs, call for call."""

    def __init__(self, algorithm: Algorithm) -> None:
        self.algorithm = algorithm
        rows, columns = algorithm.rows, algorithm.columns
        parameters = fhe.CCParamsCKKSRNS()
        parameters.SetSecurityLevel(fhe.HEStd_NotSet)
        parameters.SetRingDim(1 << algorithm.log_n)
        parameters.SetMultiplicativeDepth(DEPTH)
        parameters.SetScalingModSize(59)
        parameters.SetNumLargeDigits(4)
        parameters.SetScalingTechnique(fhe.FLEXIBLEAUTO)
        parameters.SetBatchSize(rows * columns)
        self.context = context = fhe.GenCryptoContext(parameters)
        for feature in (
            fhe.PKE,
            fhe.KEYSWITCH,
            fhe.LEVELEDSHE,
            fhe.ADVANCEDSHE,
            fhe.FHE,
        ):
            context.Enable(feature)
        context.EvalBootstrapSetup(algorithm.level_budget, [0, 0], columns)
        self.secret = context.KeyGen().secretKey
        context.EvalMultKeyGen(self.secret)
        context.EvalBootstrapKeyGen(self.secret, columns)
        sums = stages(columns, 1) + stages(columns, -1) + stages(rows, columns)
        context.EvalRotateKeyGen(self.secret, [step for stage in sums for step in stage])

        # Encoded once, at the level and the degree at which a step uses them.
        rate = algorithm.learning_rate / rows
        first_column = ([1.0] + [0.0] * (columns - 1)) * rows
        top = DEPTH - algorithm.levels
        slope = [-rate * algorithm.sigmoid[2] * x for x in first_column]
        self.slope = context.MakeCKKSPackedPlaintext(slope, 1, top + 1)
        self.half = context.MakeCKKSPackedPlaintext(
            [rate / 2 * x for x in first_column], 2, top + 3
        )

    def encrypt(self, values: list[float]) -> fhe.Ciphertext:
        level = DEPTH - self.algorithm.levels
        plain = self.context.MakeCKKSPackedPlaintext(values, 1, level, None, len(values))
        return self.context.Encrypt(self.secret, plain)

    def sum(self, x: fhe.Ciphertext, terms: int, stride: int) -> fhe.Ciphertext:
        """Double-hoisted: a stage raises its input once and divides by P once."""
        context = self.context
        for stage in stages(terms, stride):
            digits = context.EvalFastRotationPrecompute(x)
            steps = [step % (context.GetRingDimension() // 2) for step in stage]
            total, *others = (context.EvalFastRotationExt(x, k, digits, True) for k in steps)
            for other in others:
                context.EvalAddInPlaceNoCheck(total, other)
            x = context.EvalAdd(x, context.KeySwitchDown(total))
        return x

    def step(self, weights: fhe.Ciphertext, batch: fhe.Ciphertext) -> fhe.Ciphertext:
        context, rows, columns = (
            self.context,
            self.algorithm.rows,
            self.algorithm.columns,
        )
        c1, c3, c5 = self.algorithm.sigmoid
        a = c3 / c5 / 2
        b = c1 / c5 - a * a

        t = self.sum(context.EvalMult(batch, weights), columns, 1)
        quadratic = context.EvalAdd(context.EvalSquare(t), a)
        quartic = context.EvalAdd(context.EvalSquare(quadratic), b)
        miss = context.EvalMult(context.EvalMult(t, self.slope), quartic)
        miss = self.sum(context.EvalAdd(miss, self.half), columns, -1)
        change = self.sum(context.EvalMult(miss, batch), rows, columns)
        change.SetSlots(columns)
        return context.EvalAdd(weights, change)


def clear_step(algorithm: Algorithm, weights: list[float], batch: list[list[float]]) -> list[float]:
    c1, c3, c5 = algorithm.sigmoid
    products = [sum(z * w for z, w in zip(row, weights, strict=True)) for row in batch]
    misses = [0.5 - c1 * t - c3 * t**3 - c5 * t**5 for t in products]
    rate = algorithm.learning_rate / len(batch)
    return [
        weight + rate * sum(miss * row[column] for miss, row in zip(misses, batch, strict=True))
        for column, weight in enumerate(weights)
    ]


def time_openfhe(algorithm: Algorithm, iterations: int) -> tuple[float, float]:
    """The median seconds of a step and of a bootstrap, once the result is known to be right."""
    trainer = Trainer(algorithm)
    clear = [0.0] * algorithm.columns
    weights = trainer.encrypt(clear)
    steps, bootstraps = [], []
    for _ in range(iterations):
        rows = [[random.gauss(0.1, 1) for _ in clear] for _ in range(algorithm.rows)]
        batch = trainer.encrypt([value for row in rows for value in row])
        start = time.perf_counter()
        weights = trainer.step(weights, batch)
        middle = time.perf_counter()
        weights = trainer.context.EvalBootstrap(weights)
        bootstraps.append(time.perf_counter() - middle)
        steps.append(middle - start)
        clear = clear_step(algorithm, clear, rows)
    found = trainer.context.Decrypt(trainer.secret, weights).GetRealPackedValue()
    if not all(abs(a - b) < MOST_WEIGHT_ERROR for a, b in zip(found, clear, strict=True)):
        sys.exit(f"OpenFHE's weights {found} are not those of the training in clear, {clear}")
    return statistics.median(steps), statistics.median(bootstraps)


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    threads = os.environ.get("OMP_NUM_THREADS", "0")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        example = [*sys.argv[1:], "--threads", threads, "--report", str(path)]
        if status := subprocess.run(example, check=False).returncode:
            sys.exit(status)
        report = json.loads(path.read_text())
    if not report["max_weight_error"] < MOST_WEIGHT_ERROR:
        sys.exit("the example's weights are not those of the training in clear")

    step, bootstrap = time_openfhe(Algorithm(**report["algorithm"]), report["iterations"])
    our_step, our_bootstrap = report["iteration_seconds"], report["bootstrap_seconds"]
    print(f"\n{'median seconds':<24}{'OpenFHE':>10}{'ferrofhe':>10}{'ratio':>8}")
    for name, theirs, ours in (
        ("iteration", step, our_step),
        ("iteration and bootstrap", step + bootstrap, our_step + our_bootstrap),
    ):
        print(f"{name:<24}{theirs:>10.3f}{ours:>10.3f}{theirs / ours:>8.1f}")


if __name__ == "__main__":
    main()
