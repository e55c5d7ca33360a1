"""Capacitated arc routing: serve streets with trips of least total cost, and with a short longest trip."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
