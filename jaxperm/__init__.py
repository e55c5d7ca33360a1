"""A vectorised population solver in JAX for problems whose answer is a sequence."""

import lazy_loader

from jaxperm._hardware import _cores
from jaxperm._support import _backend

# The names of __init__.pyi load on first use, so that `--help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("__version__", "kernels")]
_cores.request_one_device_per_core()
_backend.watch()
