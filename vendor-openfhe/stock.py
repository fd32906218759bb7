"""What the fixtures and the live tests need from stock OpenFHE."""

from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import openfhe

RELEASE = ".".join(version("openfhe").split(".")[:3])
FORMATS = {"binary": openfhe.BINARY, "json": openfhe.JSON}
AUTOMATIC_MODES = ["FIXEDAUTO", "FLEXIBLEAUTO", "FLEXIBLEAUTOEXT"]
MODES = ["FIXEDMANUAL", *AUTOMATIC_MODES]

# By name: the ferrofhe expression, and OpenFHE's call that must give the same limbs.
PRIMITIVES: dict[str, tuple[str, Callable[[Any, Any, Any], Any]]] = {
    "sum": ("x + y", lambda cc, x, y: cc.EvalAdd(x, y)),
    "difference": ("x - y", lambda cc, x, y: cc.EvalSub(x, y)),
    "negation": ("-x", lambda cc, x, _: cc.EvalNegate(x)),
    "shifted": ("x - 0.625", lambda cc, x, _: cc.EvalSub(x, 0.625)),
    "scaled": ("x * -2.3", lambda cc, x, _: cc.EvalMult(x, -2.3)),
    "product": ("x * y", lambda cc, x, y: cc.EvalMult(x, y)),
    "squared": ("square(x)", lambda cc, x, _: cc.EvalSquare(x)),
    "rescaled": ("rescale(x * y)", lambda cc, x, y: cc.Rescale(cc.EvalMult(x, y))),
    "rotated": ("rotate(x, 1)", lambda cc, x, _: cc.EvalRotate(x, 1)),
}


def toy_context(ring: int, depth: int, scheme: str = "CKKS", **settings: Any) -> Any:
    """An insecure context. `Name=value` calls `SetName`, and a string names an enumerator."""
    parameters = getattr(openfhe, f"CCParams{scheme}RNS")()
    basics = {
        "SecurityLevel": "HEStd_NotSet",
        "RingDim": ring,
        "MultiplicativeDepth": depth,
    }
    for name, value in (basics | settings).items():
        setter = getattr(parameters, f"Set{name}")
        setter(getattr(openfhe, value) if isinstance(value, str) else value)
    cc = openfhe.GenCryptoContext(parameters)
    for feature in ["PKE", "KEYSWITCH", "LEVELEDSHE", "ADVANCEDSHE"]:
        cc.Enable(getattr(openfhe, feature))
    return cc


def forget_everything() -> None:
    """OpenFHE keeps every context and key of the process, and writes all the keys to a key file."""
    openfhe.ClearEvalMultKeys()
    openfhe.CryptoContext.ClearEvalAutomorphismKeys()
    openfhe.ReleaseAllContexts()


class Owner:
    """The holder of a secret key, who leaves files in a folder and reads results from it."""

    def __init__(self, cc: Any, folder: Path, encoding: str = "binary") -> None:
        self.cc, self.folder, self.encoding = cc, folder, FORMATS[encoding]
        self.pair = cc.KeyGen()
        self.secret = self.pair.secretKey
        folder.mkdir(parents=True, exist_ok=True)

    def encrypt(self, values: Iterable[complex], level: int = 0, slots: int = 0) -> Any:
        numbers = np.asarray(values).tolist()
        plaintext = self.cc.MakeCKKSPackedPlaintext(numbers, 1, level, None, slots)
        return self.cc.Encrypt(self.pair.publicKey, plaintext)

    def decrypt(self, ciphertext: Any) -> Any:
        return np.array(self.cc.Decrypt(self.secret, ciphertext).GetCKKSPackedValue())

    def save(self, name: str, item: Any) -> None:
        assert openfhe.SerializeToFile(str(self.folder / name), item, self.encoding)

    def load(self, name: str) -> Any:
        ciphertext, loaded = openfhe.DeserializeCiphertext(str(self.folder / name), self.encoding)
        assert loaded
        return ciphertext

    def share(self, rotations: Iterable[int] = (1,)) -> None:
        """Saves the context, the multiplication key, and all automorphism keys with these added."""
        self.cc.EvalMultKeyGen(self.secret)
        self.cc.EvalRotateKeyGen(self.secret, list(rotations))
        self.save("context", self.cc)
        assert self.cc.SerializeEvalMultKey(str(self.folder / "mult-key"), self.encoding)
        path = str(self.folder / "rotation-keys")
        assert self.cc.SerializeEvalAutomorphismKey(path, self.encoding)
