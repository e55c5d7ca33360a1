import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

# Most tests spend longer compiling than running. JAX reads this when it is imported.
IS_QUICK = os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1") == "1"
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
if IS_QUICK and version("jaxlib").startswith("0.10."):
    # Its older code generator takes a third less time. A flag that XLA does not know would abort it.
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false".strip()
gc.set_threshold(200_000)

# Imported before JAX computes anything, so that each core becomes a device.
from jaxperm._compiling import _compiler  # noqa: E402
from jaxperm._compiling._disk_cache import cache_folder  # noqa: E402
from jaxperm._hardware._cores import SHARE_VARIABLE  # noqa: E402

# For `experiments`. It comes last, so that the installed jaxperm is the one under test.
sys.path.append(str(Path(__file__).parents[1]))
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
ON_ALL_CORES = ("batching", "cli", "islands", "memory", "processes", "scaling", "studies")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Only other processes use it. This one keeps all its programs in memory, for later tests to share."""
    _compiler._KEPT_IN_MEMORY = 128
    os.environ["JAXPERM_CACHE_DIR"] = ""
    cache_folder()
    os.environ["JAXPERM_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module", autouse=True)
def one_core_unless_cores_matter(request):
    """Code for several cores takes longer to compile."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.stem.removeprefix("test_") not in ON_ALL_CORES:
            patch.setenv(SHARE_VARIABLE, "1")
        yield


@pytest.fixture
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the benchmark files are not beside the checkout")
    return folder
