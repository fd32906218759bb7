"""The GIL, Ctrl-C, progress and forks."""

import multiprocessing
import os
import signal
import threading

import numpy as np
import pytest
from conftest import Parties

import ferrofhe as fhe


@pytest.fixture(scope="module")
def large():
    return Parties(14, ring_dimension=1 << 15, allow_insecure=True)


@pytest.fixture
def progress():
    yield fhe.set_progress
    fhe.set_progress(None)


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with this signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def long_call(x):
    """Long enough on a fast processor too, since progress comes only every 50 ms."""
    return fhe.sin(x, -500, 500, 4000)


def test_another_thread_runs_meanwhile_and_its_ctrl_c_ends_the_call(large, progress, ctrl_c):
    x, started, heard = large.send([0.5]), threading.Event(), []

    def listen(task, done, total):
        heard.append((task, done, total))
        started.set()

    def interrupt():
        started.wait()
        os.kill(os.getpid(), signal.SIGINT)

    progress(listen)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        long_call(x)
    task, done, total = heard[-1]
    assert task == "evaluating a polynomial" and done < total - 1
    large.expect(x * x, 0.25)


def test_a_listener_can_stop_the_work(large, progress):
    def stop(*_):
        raise TimeoutError

    progress(stop)
    with pytest.raises(TimeoutError):
        long_call(large.send([0.5]))


def test_progress_is_drawn_and_wiped(large, progress, capsys, monkeypatch):
    monkeypatch.setattr(fhe._hooks, "_QUIET", 0)
    progress(True)
    long_call(large.send([0.5]))
    *lines, last, _ = capsys.readouterr().err.split("\r")
    assert any("evaluating a polynomial" in line for line in lines) and not last.strip()


def test_a_forked_child_uses_what_its_parent_has_used(large):
    def round_trip():
        z = np.ones((2, 2)) @ large.server.load(large.secret.public_key().encrypt([3, 4])) ** 2
        large.expect(z, [25, 25])

    round_trip()
    child = multiprocessing.get_context("fork").Process(target=round_trip)
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
