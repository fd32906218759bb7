"""Bytes, files, pickles, errors and warnings."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import TOY, Parties

import ferrofhe as fhe

FIXTURES = Path(__file__).parents[2] / "tests" / "fixtures"


def test_everything_survives_bytes_files_and_pickles(toy, tmp_path):
    def through_bytes(thing):
        return type(thing).from_bytes(toy.context, bytearray(thing.to_bytes("json")))

    def through_a_file(thing):
        path = tmp_path / type(thing).__name__
        thing.save(path)
        return type(thing).load(toy.context, path)

    for convert in [through_bytes, through_a_file, lambda t: pickle.loads(pickle.dumps(t))]:
        server = fhe.Evaluator(fhe.Context.from_bytes(bytes(toy.context)), convert(toy.keys), "cpu")
        x = server.load(convert(convert(toy.secret.public_key()).encrypt([12.0])))
        z = convert(pickle.loads(pickle.dumps(server)).load(x) ** 2)
        assert abs(convert(toy.secret).decrypt(z)[0] - 144) < 1e-6


def test_a_pickled_ciphertext_has_no_keys_and_a_copy_keeps_its_evaluator(toy):
    x = toy.send([2.0])
    assert len(pickle.dumps(x)) < 1.1 * len(bytes(x))
    with pytest.raises(fhe.ArgumentError, match="Evaluator.load"):
        pickle.loads(pickle.dumps(x)) * 2
    toy.expect(copy.deepcopy(x) * pickle.loads(pickle.dumps(x)), 4)


def test_openfhes_files_go_in_and_come_out_in_their_format(tmp_path):
    folder = FIXTURES / "1.6.1-json"
    context = fhe.Context.load(folder / "context")
    secret = fhe.SecretKey.load(context, folder / "secret-key")
    server = fhe.Evaluator(context, fhe.EvalKeys.load(context, [folder / "mult-key"]), "cpu")
    (server.load(folder / "x") * server.load(str(folder / "y"))).save(tmp_path / "z")
    assert (tmp_path / "z").read_text().startswith("{")
    ours, theirs = (fhe.Ciphertext.load(context, p) for p in (tmp_path / "z", folder / "product"))
    np.testing.assert_array_equal(secret.decrypt(ours), secret.decrypt(theirs))


def test_a_secret_stays_secret(toy, tmp_path):
    assert repr(toy.secret) == f"<SecretKey: tag {toy.secret.key_tag}>"
    toy.secret.save(tmp_path / "key")
    for thing in (toy.secret, toy.secret.public_key(), toy.send([1])):
        with pytest.raises(fhe.FileError, match="secret key"):
            thing.save(tmp_path / "key")
    with pytest.raises(fhe.Error, match="secret key"):
        fhe.Evaluator(toy.context, toy.secret)
    with pytest.raises(fhe.FileError, match="secret key"):
        toy.server.load(tmp_path / "key")


def test_each_refusal_has_its_class(toy):
    x, stranger = toy.send([1.0]), Parties(13, **TOY)
    keyless = fhe.Evaluator(toy.context, device="cpu")
    for error, attempt in [
        (fhe.InsecureError, lambda: fhe.Context(5, ring_dimension=1024)),
        (fhe.ParameterError, lambda: fhe.Context(1, scaling="tight")),
        (fhe.ArgumentError, lambda: fhe.Context(-1)),
        (fhe.ArgumentError, lambda: toy.secret.encrypt([1], slots=-1)),
        (fhe.ArgumentError, lambda: fhe.Evaluator(toy.context, device="tpu")),
        (fhe.DeviceError, lambda: fhe.Evaluator(toy.context, device="cuda:99")),
        (fhe.FileError, lambda: toy.server.load(bytes(x)[:-9])),
        (fhe.FileError, lambda: fhe.Context.load("no such file")),
        (fhe.MissingKeyError, lambda: keyless.load(x) ** 2),
        (fhe.MismatchError, lambda: x + stranger.send([1.0])),
        (fhe.OutOfLevelsError, lambda: x**100_000),
    ]:
        with pytest.raises(error) as raised:
            attempt()
        assert isinstance(pickle.loads(pickle.dumps(raised.value)), fhe.Error)


def test_a_warning_is_pythons_and_points_at_the_caller(toy):
    with pytest.warns(fhe.FerrofheWarning, match="1e-17") as caught:
        toy.send([1.0]) * 1e-17
    assert [warning.filename for warning in caught] == [__file__]


def test_clients_come_and_go(toy):
    server, guest = fhe.Evaluator(toy.context, device="cpu"), fhe.SecretKey.generate(toy.context)
    server.add_keys(guest.eval_keys(multiplication=True))
    x = server.load(guest.encrypt([5]))
    assert server.keys.key_tags == [x.key_tag] and abs(guest.decrypt(x * x)[0] - 25) < 1e-6
    assert server.remove_keys(x.key_tag) and server.keys.key_tags == []


def test_the_command_is_installed():
    command = Path(sys.executable).with_name("ferrofhe")
    done = subprocess.run([command, "info", FIXTURES / "1.6.1-binary" / "x"], capture_output=True)
    assert done.returncode == 0 and b"a ciphertext" in done.stdout
    done = subprocess.run([command, "info", "absent"], capture_output=True)
    assert done.returncode == 1 and done.stderr.startswith(b"error: absent")
