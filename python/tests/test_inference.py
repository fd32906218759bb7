"""Compiled models, and their files on the command line."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import ferrofhe as fhe
from ferrofhe import inference

ONNX, SAMPLES = inference.example()
TOY = {"ring_dimension": 1024, "allow_insecure": True}
pytestmark = pytest.mark.filterwarnings("ignore::ferrofhe.FerrofheWarning")


@pytest.fixture(scope="module")
def model():
    return inference.compile(ONNX, SAMPLES.astype(np.float32), **TOY)


def test_the_command_line_serves_a_python_client(model, tmp_path):
    client = pickle.loads(pickle.dumps(model.client))
    secret = fhe.SecretKey.generate(client.context)
    (tmp_path / "keys").mkdir()
    client.eval_keys(secret).save(tmp_path / "keys" / "all")
    pickle.loads(pickle.dumps(client.encrypt(secret.public_key(), SAMPLES[:3]))).save(
        tmp_path / "x"
    )
    pickle.loads(pickle.dumps(model)).save(tmp_path / "model.bin")
    command = ["infer", "model.bin", "--keys", "keys", "--in", "x", "--out", "y"]
    subprocess.run([sys.executable, "-m", "ferrofhe", *command], cwd=tmp_path, check=True)
    outputs = client.decrypt(secret, inference.Bundle.load(client, tmp_path / "y"))
    assert outputs.shape == (3, *client.output_shape) and model.report.error < 0.02
    assert np.all(np.abs(outputs - model.simulate(SAMPLES[:3])) < 1e-3)


def test_refusals(model):
    secret = fhe.SecretKey.generate(model.client.context)
    for attempt in [
        lambda: inference.compile(ONNX[:200], SAMPLES, **TOY),
        lambda: inference.compile(ONNX, SAMPLES * np.nan, **TOY),
        lambda: inference.compile(ONNX, SAMPLES, batch=-1, **TOY),
        lambda: model.client.encrypt(secret, SAMPLES[:1] * 1000),
        lambda: model.simulate(np.zeros((2, 5))),
        lambda: model.simulate(np.broadcast_to(0.0, (10**6, 10**6))),
        lambda: inference.Model.from_bytes(bytes(model)[:-1]),
    ]:
        with pytest.raises(fhe.Error):
            attempt()
