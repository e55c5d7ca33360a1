"""Capacitated vehicle routing: visit customers by routes of least total distance."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
