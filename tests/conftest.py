"""Keeps every test off the network and out of the real home folder, and finds the raw tables."""

import atexit
import ipaddress
import os
import shutil
import signal
import socket
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

HOME = tempfile.mkdtemp(prefix="cooltrack-home-")
atexit.register(shutil.rmtree, HOME, ignore_errors=True)
os.environ.update(HOME=HOME, USERPROFILE=HOME, MPLBACKEND="agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for variable in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
    os.environ.pop(variable, None)
# A shell starts its background jobs with Ctrl-C ignored, and some tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    connect = socket.socket.connect

    def only_loopback(self, address):
        if isinstance(address, tuple) and address[0] != "localhost":
            assert ipaddress.ip_address(address[0]).is_loopback, f"a test reached for {address}"
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", only_loopback)


@pytest.fixture(scope="session")
def data():
    if "COOLTRACK_DATA" not in os.environ:
        pytest.skip("COOLTRACK_DATA does not name the folder of published tables")
    return Path(os.environ["COOLTRACK_DATA"])


@pytest.fixture
def cooltrack(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and gives its status, stdout and stderr."""
    from cooltrack_retrieval.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def beta_pic():
    from support import EXAMPLES, fitted

    import cooltrack_retrieval as ct

    return fitted(ct.Retrieval.from_target(EXAMPLES / "beta_pic_b.toml"))


@pytest.fixture
def written(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def write(content, name="table.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write
