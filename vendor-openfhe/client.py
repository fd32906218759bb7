"""A stock OpenFHE client to copy and change. It needs only `pip install openfhe`.

    python client.py encrypt work
    ferrofhe eval -e 'z = rotate(x * y, 1)' --context work/server/context.bin \\
        --key work/server/mult-key.bin --key work/server/rotation-keys.bin \\
        --in x=work/server/x.bin --in y=work/server/y.bin --out z=work/server/z.bin
    python client.py decrypt work

The server gets work/server. The secret key stays in work.
"""

import argparse
from pathlib import Path

import openfhe

INPUTS = {"x": [1.0, 2.0, 3.0, 4.0], "y": [0.5, 0.25, -1.0, 2.0]}
SLOTS = 4
DEPTH = 2
ROTATIONS = [1]


def require(succeeded: bool, path: Path) -> None:
    if not succeeded:
        raise SystemExit(f"OpenFHE could not read or write {path}")


def save(path: Path, item: object) -> None:
    require(openfhe.SerializeToFile(str(path), item, openfhe.BINARY), path)


def encrypt(folder: Path) -> None:
    parameters = openfhe.CCParamsCKKSRNS()  # OpenFHE picks a ring for 128-bit security.
    parameters.SetMultiplicativeDepth(DEPTH)
    parameters.SetBatchSize(SLOTS)
    cc = openfhe.GenCryptoContext(parameters)
    for feature in [openfhe.PKE, openfhe.KEYSWITCH, openfhe.LEVELEDSHE]:
        cc.Enable(feature)
    keys = cc.KeyGen()
    cc.EvalMultKeyGen(keys.secretKey)
    cc.EvalRotateKeyGen(keys.secretKey, ROTATIONS)

    secret, server = folder / "secret-key.bin", folder / "server"
    if secret.exists():
        raise SystemExit(f"{secret} exists: name another folder")
    server.mkdir(parents=True, exist_ok=True)
    secret.touch(mode=0o600)
    save(secret, keys.secretKey)
    save(server / "context.bin", cc)
    for name, serialize in [
        ("mult-key.bin", cc.SerializeEvalMultKey),
        ("rotation-keys.bin", cc.SerializeEvalAutomorphismKey),
    ]:
        require(serialize(str(server / name), openfhe.BINARY), server / name)
    for name, values in INPUTS.items():
        save(
            server / f"{name}.bin",
            cc.Encrypt(keys.publicKey, cc.MakeCKKSPackedPlaintext(values)),
        )


def decrypt(folder: Path) -> None:
    secret_path, result_path = folder / "secret-key.bin", folder / "server" / "z.bin"
    secret, loaded = openfhe.DeserializePrivateKey(str(secret_path), openfhe.BINARY)
    require(loaded, secret_path)
    result, loaded = openfhe.DeserializeCiphertext(str(result_path), openfhe.BINARY)
    require(loaded, result_path)
    for value in result.GetCryptoContext().Decrypt(secret, result).GetRealPackedValue():
        print(f"{value:.6f}")


if __name__ == "__main__":
    steps = {"encrypt": encrypt, "decrypt": decrypt}
    parser = argparse.ArgumentParser(description="The client's two steps around `ferrofhe eval`.")
    parser.add_argument("step", choices=steps)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    steps[arguments.step](arguments.folder)
