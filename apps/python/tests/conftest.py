"""SOFTMESH names the command that the package is compared with. scripts/test-python sets it."""

import os
import pathlib
import subprocess
import zlib

import numpy as np
import pytest

import softmesh

ROOT = pathlib.Path(__file__).parents[3]


@pytest.fixture
def command():
    def run(*words):
        line = [os.environ["SOFTMESH"], *map(str, words)]
        return subprocess.run(line, capture_output=True, check=True).stdout

    return run


@pytest.fixture
def vectors():
    return ROOT / "testvectors"


@pytest.fixture(scope="session")
def psdus():
    """Frames with a right FCS, which is worked out here."""
    bodies = [np.random.default_rng(length).bytes(length) for length in (10, 300, 1496)]
    return [body + zlib.crc32(body).to_bytes(4, "little") for body in bodies]


@pytest.fixture(scope="session")
def samples(psdus):
    array = softmesh.encode(psdus, snr_db=30)
    array.flags.writeable = False
    return array
