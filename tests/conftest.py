import inspect
import os
import threading
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which are not part of the project."""
    folder = Path(os.environ.get("MCNNFNM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the data sets are absent; MCNNFNM_DATA names their folder")
    return folder


@pytest.fixture(autouse=True)
def _finish_compiling():
    """Waits for the plugin's warm-up, which swaps the warning filters and limits BLAS meanwhile."""
    yield
    for thread in threading.enumerate():
        if thread.name == "mcnnfnm-warm-up":
            thread.join()


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="run the tests marked quick, and the first case of all that need no seconds or viewer",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.parent.name == "_napari":  # They share the display's clipboard.
            item.add_marker(pytest.mark.xdist_group("viewer"))
        if not find_spec("pylibCZIrw") and "czi" in item.name + inspect.getsource(item.function):
            item.add_marker(pytest.mark.skip("Zeiss's library has no wheel for this Python"))
    if config.getoption("--quick"):
        first_cases = {}
        for item in items:
            if not (item.get_closest_marker("slow") or "viewer" in item.fixturenames):
                first_cases.setdefault((item.path, item.originalname), item)
        kept = {*first_cases.values(), *(i for i in items if i.get_closest_marker("quick"))}
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = [item for item in items if item in kept]
