"""A discrete-event simulator for quantum networks whose links drift and must be recalibrated.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that
``qcalsim --help`` imports nothing heavy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
