"""Text for a stream that is not Unicode, as redirected output is on Windows."""

import codecs
import sys
import unicodedata
from typing import Any

_HANDLER = "tangentia.spell"
_SPELLINGS = {
    "×": "x",
    "·": "*",
    "±": "+/-",
    "−": "-",
    "–": "-",
    "—": "-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "∞": "inf",
    "√": "sqrt",
    "→": "->",
    "‖": "||",
    "°": "deg",
    "Ω": "ohm",
    "µ": "u",
    "Ā": "A-bar",
    "’": "'",
    "‘": "'",
    "“": '"',
    "”": '"',
    "′": "'",
    "″": "''",
    "✓": "ok",
    "✗": "NO",
    "ß": "ss",
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵀᴴ"


def printable(text: str) -> str:
    """`text`, with whatever standard output cannot encode spelt out: "inf" for ∞, and "gamma" for γ."""
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    return text.encode(encoding, _HANDLER).decode(encoding)


def spell_out_on(stream: Any) -> None:
    """Make a stream that we own do the same to all that is written to it."""
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors=_HANDLER)


def _spell(error: Any) -> tuple[str, int]:
    text, start = error.object, error.start
    character = text[start]
    if character == "×" and text[start + 1 : start + 2].isalpha():
        return " x ", start + 1
    raised = character in _SUPERSCRIPTS and (not start or text[start - 1] not in _SUPERSCRIPTS)
    return "^" * raised + _spelling(character), start + 1


def _spelling(character: str) -> str:
    bare = "".join(
        each if each.isascii() else _SPELLINGS.get(each) or _greek(each)
        for each in (character if character in _SPELLINGS else unicodedata.normalize("NFKD", character))
    )
    # An escape keeps two names in another script apart, where "?" would not.
    return bare if bare or unicodedata.combining(character) else ascii(character)[1:-1]


def _greek(character: str) -> str:
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return ""
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


codecs.register_error(_HANDLER, _spell)
