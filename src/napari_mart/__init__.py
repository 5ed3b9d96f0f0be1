"""Maximum-entropy image reconstruction from a few projections, and matrix scaling.

Only the names in ``__all__`` are public. They are listed in ``__init__.pyi`` and load on first
use, so that importing the package costs almost nothing.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
