"""Writes the installed release's share of tests/fixtures. `make-fixtures` runs it for each."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import openfhe
from stock import (
    FORMATS,
    MODES,
    PRIMITIVES,
    RELEASE,
    Owner,
    forget_everything,
    toy_context,
)


def write_set(owner: Owner, results: Iterable[str], rotations: Iterable[int] = (1,)) -> None:
    """Every kind of file, with x[i] = i/slots - 1/2, y[i] = 1/(i + 2), and OpenFHE's results."""
    index = np.arange(owner.cc.GetRingDimension() // 2)
    x, y = owner.encrypt(index / len(index) - 0.5), owner.encrypt(1 / (index + 2))
    owner.share(rotations)
    items = {
        "public-key": owner.pair.publicKey,
        "secret-key": owner.secret,
        "x": x,
        "y": y,
    }
    items |= {name: PRIMITIVES[name][1](owner.cc, x, y) for name in results}
    for name, item in items.items():
        owner.save(name, item)
    forget_everything()


def write_context(path: Path, cc: Any, encodings: Iterable[str] = FORMATS) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for encoding in encodings:
        assert openfhe.SerializeToFile(f"{path}-{encoding}", cc, FORMATS[encoding])
    forget_everything()


def with_bootstrap(cc: Any, *setups: tuple[list[int], list[int], int]) -> Any:
    """Stores the settings and skips the matrices, so the context need not be deep enough."""
    cc.Enable(openfhe.FHE)
    for budget, baby_steps, slots in setups:
        cc.EvalBootstrapSetup(budget, baby_steps, slots, 11, False)
    return cc


def write_release(root: Path) -> None:
    write_set(Owner(toy_context(64, 4), root / f"{RELEASE}-binary"), ["product"], [1, -3])
    # JSON takes some twenty times the room.
    depth, rotations = (2, [1, -3]) if RELEASE == "1.6.1" else (1, [1])
    small = toy_context(16, depth, ScalingTechnique="FLEXIBLEAUTO", NumLargeDigits=2)
    write_set(Owner(small, root / f"{RELEASE}-json", "json"), ["product"], rotations)
    setups = [([2, 1], [2, 4], 8), ([3, 2], [4, 2], 32)]
    for count in [1, 2]:
        cc = with_bootstrap(toy_context(64, 1), *setups[:count])
        write_context(root / "bootstrap" / f"{RELEASE}-{count}", cc)


def write_encapsulated(root: Path) -> None:
    settings = {
        "SecretKeyDist": "SPARSE_ENCAPSULATED",
        "ScalingTechnique": "FIXEDMANUAL",
    }
    cc = with_bootstrap(toy_context(256, 1, NumLargeDigits=1, **settings), ([1, 1], [0, 0], 2))
    owner = Owner(cc, root / f"{RELEASE}-encapsulated")
    cc.EvalBootstrapKeyGen(owner.secret, 2)
    write_set(owner, [])


def write_crowd(root: Path) -> None:
    """Key files with the keys of two owners, and of a third under another context."""
    stranger = Owner(toy_context(32, 1), root / "crowd")
    stranger.share()
    stranger.save("stranger", stranger.encrypt([1.0]))
    cc = toy_context(16, 1)
    for name in ["first", "second"]:
        owner = Owner(cc, root / "crowd")
        owner.share()
        x = owner.encrypt([0.5, 2.0])
        owner.save(name, x)
        owner.save(f"{name}-result", cc.EvalRotate(cc.EvalSquare(x), 1))
    forget_everything()


def switching_context(ring: int) -> Any:
    cc = toy_context(ring, 2, BatchSize=2, ScalingTechnique="FLEXIBLEAUTO")
    cc.Enable(openfhe.SCHEMESWITCH)
    return cc


def set_up_switching(owner: Owner) -> None:
    settings = openfhe.SchSwchParams()
    settings.SetSecurityLevelCKKS(openfhe.HEStd_NotSet)
    settings.SetSecurityLevelFHEW(openfhe.TOY)
    settings.SetCtxtModSizeFHEWLargePrec(25)
    settings.SetNumSlotsCKKS(2)
    owner.cc.EvalCKKStoFHEWKeyGen(owner.pair, owner.cc.EvalCKKStoFHEWSetup(settings))


def write_switching(root: Path) -> None:
    """A context that is set up to switch to FHEW, which every file then embeds."""
    write_context(root / "switching" / f"{RELEASE}-enabled", switching_context(16))
    for encoding in FORMATS if RELEASE == "1.6.1" else ["binary"]:
        owner = Owner(switching_context(16), root / "switching" / f"{RELEASE}-{encoding}", encoding)
        set_up_switching(owner)
        x = owner.encrypt([0.5, 2.0])
        items = {"context": owner.cc, "secret-key": owner.secret, "x": x}
        if encoding == "binary":
            owner.share([])
            items["public-key"] = owner.pair.publicKey
        for name, item in items.items():
            owner.save(name, item)
        forget_everything()


def write_key_maps(folder: Path) -> None:
    """The keys of EvalSumRows and EvalSumCols, which OpenFHE returns instead of storing them."""
    owner = Owner(toy_context(16, 1, ScalingTechnique="FIXEDAUTO", NumLargeDigits=1), folder)
    x = owner.encrypt(np.arange(8.0))
    for name, item in {"context": owner.cc, "secret-key": owner.secret, "x": x}.items():
        owner.save(name, item)
    maps = {
        "rows": owner.cc.EvalSumRowsKeyGen(owner.secret, 4),
        "columns": owner.cc.EvalSumColsKeyGen(owner.secret),
    }
    owner.save("columns-binary", maps["columns"])
    for encoding, code in FORMATS.items():
        assert openfhe.SerializeToFile(str(folder / f"rows-{encoding}"), maps["rows"], code)
    forget_everything()


def write_refused(folder: Path) -> None:
    for scheme in ["BFV", "BGV"]:
        write_context(folder / scheme.lower(), toy_context(16, 1, scheme, PlaintextModulus=65537))
    owner = Owner(toy_context(16, 1, KeySwitchTechnique="BV", DigitSize=30), folder / "bv")
    write_set(owner, [])
    flooding = toy_context(16, 1, DecryptionNoiseMode="NOISE_FLOODING_DECRYPT", NoiseEstimate=10)
    write_set(Owner(flooding, folder / "flooding"), ["product"])


def main(root: Path) -> None:
    if RELEASE == "1.2.3":
        write_context(root / "refused" / RELEASE, toy_context(16, 1))
        return
    if RELEASE == "1.3.0":
        owner = Owner(toy_context(16, 1), root / RELEASE)
        owner.save("public-key", owner.pair.publicKey)
        return
    write_release(root)
    if RELEASE in ["1.3.1", "1.6.1"]:
        write_switching(root)
    if RELEASE >= "1.5":
        write_encapsulated(root)
    if RELEASE == "1.6.1":
        for mode in MODES:
            cc = toy_context(32, 3, ScalingTechnique=mode, NumLargeDigits=2)
            write_set(Owner(cc, root / mode), PRIMITIVES)
        write_crowd(root)
        write_key_maps(root / "key-maps")
        write_refused(root / "refused")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
