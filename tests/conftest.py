import zlib

import emulator
import pytest
import torch

# The other files take the `device` fixture to the emulator only among the thorough tests.
DAILY_WHEN_EMULATED = ("test_engine.py", "test_operators.py", "test_packed.py", "test_plans.py")


def pytest_addoption(parser):
    parser.addoption("--emulated-seeds", type=int, default=40, help="the others count as slow")


def pytest_configure(config):
    if hasattr(config, "workerinput"):  # the workers already fill the cores; see `threads`
        torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(params=["cpu", "emulated"] + ["cuda"] * torch.cuda.is_available())
def device(request):
    """Each back end in turn. The emulator's order of threads and blocks varies with the test."""
    if request.param != "emulated":
        yield request.param
        return
    with emulator.emulated(order=zlib.crc32(request.node.name.encode()) % 4):
        yield "cpu"


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def threads():
    """`torch.set_num_threads`, undone after the test."""
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The emulator is a hundred times slower than the CPU engine, so it runs less each day."""
    for item in items:
        if item.get_closest_marker("torchscript") and not hasattr(torch.jit, "trace"):
            item.add_marker(pytest.mark.skip(reason="this torch has no TorchScript"))
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if parameters.get("device") != "emulated":
            continue
        if parameters.get("seed", 0) >= config.getoption("emulated_seeds"):
            item.add_marker(pytest.mark.slow)
        elif item.path.name not in DAILY_WHEN_EMULATED:
            item.add_marker(pytest.mark.thorough)
