"""A pool on a cluster of two nodes. `.ci/wheel` runs this where there is only the loopback."""

import fcntl
import os
import socket
import struct

import numpy as np
import pytest
import ray
from ray.cluster_utils import Cluster

import ferrofhe as fhe
from ferrofhe.ray import Pool

ROWS = np.arange(96.0).reshape(12, 8)


@pytest.fixture(scope="module")
def pool(toy):
    # Ray listens on every interface.
    if [name for _, name in socket.if_nameindex() if is_up(name)] != ["lo"]:
        pytest.skip("it needs a network namespace with only the loopback: run .ci/wheel")
    node = {"num_cpus": 1, "object_store_memory": 100 << 20, "node_ip_address": "127.0.0.1"}
    cluster = Cluster(initialize_head=True, head_node_args={**node, "include_dashboard": False})
    cluster.add_node(**node)
    ray.init(address=cluster.address, _node_ip_address="127.0.0.1")
    with Pool(toy.context, toy.keys) as pool:
        yield pool
    ray.shutdown()
    cluster.shutdown()


def is_up(interface):
    get_flags, up = 0x8913, 1
    with socket.socket() as probe:
        reply = fcntl.ioctl(probe, get_flags, struct.pack("16s24x", interface.encode()))
    return struct.unpack_from("H", reply, 16)[0] & up


def test_results_stream_in_order_from_every_node(toy, pool):
    drawn, nodes = [], set()

    def inputs():
        for row in ROWS:
            drawn.append(row)
            yield toy.secret.encrypt(row), row

    def work(x, plain):
        return np.sum(x * x) - plain, ray.get_runtime_context().get_node_id()

    for index, (z, node) in enumerate(pool.map(work, inputs())):
        toy.expect(z, ROWS[index] @ ROWS[index] - ROWS[index], 1e-4)
        assert len(drawn) <= index + 5
        nodes.add(node)
    assert len(drawn) == len(ROWS) and len(nodes) == 2


def test_a_worker_that_dies_is_started_again(toy, pool, tmp_path):
    def work(x):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return x * x

    for row, z in zip(ROWS, pool.map(work, map(toy.secret.encrypt, ROWS)), strict=True):
        toy.expect(z, row**2)
    assert (tmp_path / "died").exists()


def test_refusals(toy, pool):
    secret, x = toy.secret, toy.secret.encrypt([1])
    with pytest.raises(fhe.OutOfLevelsError):
        list(pool.map(lambda x: x**100_000, [x]))
    for attempt in [
        lambda: Pool(toy.context, secret),
        lambda: pool.map(lambda x: secret.decrypt(x), [x]),
        lambda: list(pool.map(lambda x, key: x, [(x, secret)])),
    ]:
        with pytest.raises(fhe.ArgumentError, match="secret key"):
            attempt()
    with pytest.raises(fhe.ArgumentError, match="do not fit"):
        Pool(toy.context, toy.keys, workers=3)
