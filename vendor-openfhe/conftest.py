"""The live tests run the binary that FERROFHE names against the stock wheel."""

import os
import subprocess
from pathlib import Path

# On rings this small, OpenFHE's threads only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from stock import forget_everything


@pytest.fixture(scope="session")
def ferrofhe():
    binary = Path(os.environ.get("FERROFHE", ""))
    if not binary.is_file():
        pytest.fail("set FERROFHE to the ferrofhe binary")
    return binary.resolve()


@pytest.fixture(autouse=True)
def fresh_openfhe():
    yield
    forget_everything()


@pytest.fixture
def serve(ferrofhe):
    """Evaluates expressions on an owner's shared files, and returns what OpenFHE loads of each."""

    def run(owner, expressions, **inputs):
        expressions = list(expressions)
        program = "".join(f"out{index} = {text}\n" for index, text in enumerate(expressions))
        (owner.folder / "program").write_text(program)
        command = [ferrofhe, "eval", "program", "--context", "context"]
        command += ["--key", "mult-key", "--key", "rotation-keys"]
        for name, ciphertext in inputs.items():
            owner.save(name, ciphertext)
            command += ["--in", f"{name}={name}"]
        for index in range(len(expressions)):
            command += ["--out", f"out{index}=out{index}"]
        done = subprocess.run(
            command, cwd=owner.folder, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return {text: owner.load(f"out{index}") for index, text in enumerate(expressions)}

    return run
