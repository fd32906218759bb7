"""The two bars that a result must meet: OpenFHE's very limbs, or its depth and precision."""

import re
from typing import Any

import numpy as np
import openfhe
from stock import Owner

INTEGER_LIST = re.compile(r"\[([\d,]+)\]")


def fingerprint(ciphertext: Any) -> tuple[Any, ...]:
    ring = ciphertext.GetCryptoContext().GetRingDimension()
    text = "".join(openfhe.Serialize(ciphertext, openfhe.JSON).split())
    limbs = [found for found in INTEGER_LIST.findall(text) if found.count(",") == ring - 1]
    assert limbs
    shape = ciphertext.GetLevel(), ciphertext.GetNoiseScaleDeg(), ciphertext.GetSlots()
    return *shape, ciphertext.GetScalingFactor(), limbs


def unequal(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    """The expressions whose limbs, level, degree, slots or scale are not OpenFHE's."""
    assert theirs
    return [text for text in theirs if fingerprint(ours[text]) != fingerprint(theirs[text])]


def primes_spent(ciphertext: Any) -> int:
    due = ciphertext.GetNoiseScaleDeg() - 1
    return int(ciphertext.GetLevel() + due * ciphertext.GetCryptoContext().GetCompositeDegree())


def shortfalls(
    owner: Owner,
    ours: dict[str, Any],
    theirs: dict[str, tuple[Any, Any]],
    slack_bits: float = 1.5,
) -> list[str]:
    """Where we spend more or err more. `theirs` pairs OpenFHE's result with the true values."""
    assert theirs
    found = []
    for text, (reference, truth) in theirs.items():
        both = ours[text], reference
        error, allowed = (np.sqrt(np.mean(np.abs(owner.decrypt(x) - truth) ** 2)) for x in both)
        spent, budget = map(primes_spent, both)
        assert allowed < 1e-2, f"OpenFHE itself gets {text} wrong"
        # Decoding in doubles sets the floor.
        if spent > budget or not error <= max(allowed, 1e-14) * 2**slack_bits:
            found.append(f"{text}: {spent} primes, {error:.1e}; OpenFHE {budget}, {allowed:.1e}")
    return found
