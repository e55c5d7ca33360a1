"""The firefighter problem: defend a few vertices in each step, while a fire spreads over a graph."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
