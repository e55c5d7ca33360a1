"""Grid maintenance planning (ROADEF 2020): start every intervention so that the risk is least."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
