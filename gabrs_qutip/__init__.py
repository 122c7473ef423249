"""Generalized auto-balanced Ramsey spectroscopy on QuTiP, in seconds, rad/s and rad.

The public names are those in ``__init__.pyi``. Each is imported on first use, so that
``gabrs --help`` need not wait for QuTiP.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
