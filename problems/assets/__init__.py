"""Wildfire asset protection: reroute vehicles after a disruption, to save the most with the least change."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
