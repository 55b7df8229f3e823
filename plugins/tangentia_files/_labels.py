"""What a column heading or a variable name says: the quantity, its unit and the channel."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from tangentia_files._units import CHOICES, unit_named

_LOWER = "a-zà-ÿ"
_WORD = re.compile(
    r"(?i:k?rad(?:ians?)?[ _.·*]*(?:/|per|p)?[ _]*s(?:ec(?:ond)?)?(?:\^?-1)?(?![a-z0-9]))"
    rf"|dB(?:m|V|u|FS)?(?![{_LOWER}])|[kKMGTm]?Hz|[°º˚∠ωφϕθ]"
    rf"|[A-Z]?(?:(?!dB|kHz)[{_LOWER}])+|[A-ZÀ-Þ]+(?![{_LOWER}])"
)
# In order of precedence: "Gain (Real)" is a real part, and "Magnitude of H(f)" no frequency.
_QUANTITIES = {
    "imaginary": "im|img|imag|imaginary|imaginaire|imaginär(teil)?|imaginaer(teil)?",
    "real": "re|real|réel(le)?|reel(le)?|realteil",
    "phase": "phase|phases|phas|pha?|ph[sz]|phi|ang|angle|arg|argument|winkel|fase|[∠φϕθ]",
    "magnitude": "mag|magn|magnitude|gain|abs|amp|ampl|amplitude|mod|modulus|module|betrag",
    "frequency": "f|fr|frq|freqs?|frequency|frequencies|frequenz|fr[ée]quence|frecuencia|frequenza",
}
_ANGULAR = "w|om|omega|ω|angular|pulsation|kreisfrequenz"
_FILLER = "part|partie|of|in|log|unwrapped|wrapped"
# These are about a response, or have the opposite sign, and must never be taken for one.
_ASIDE = (
    "coh|coherence|std|stdev|sigma|var|variance|err|error|uncertainty|margin|delay|lag|loss|attenuation"
    "|spec|spectrum|psd|csd|squared"
)
_LONGEST_LABEL = 500


@dataclass(frozen=True)
class Label:
    """A heading, taken apart.

    Attributes:
        text: The heading as written.
        quantity: "frequency", "real", "imaginary", "magnitude", "phase", "aside", or None if unknown.
        unit: The unit that it states.
        customary_unit: The unit that its wording implies, as "omega" does rad/s.
        channel: What is left of it, which names the channel.
        sign: −1 for a heading such as "-Im(Z)".
    """

    text: str
    quantity: str | None = None
    unit: str | None = None
    customary_unit: str | None = None
    channel: str = ""
    sign: float = 1.0

    @property
    def key(self) -> str:
        """The channel, without the case and the punctuation in which its two columns may differ."""
        words = re.findall(r"[^\W_]+", self.channel.lower())
        return " ".join(word for word in words if word not in ("ohm", "ohms", "ω"))


@lru_cache(maxsize=4096)
def _is(word: str, pattern: str) -> bool:
    return re.fullmatch(pattern, word, re.IGNORECASE) is not None


@lru_cache(maxsize=4096)
def read_label(text: str) -> Label:
    if " <- " in text and (exact := re.fullmatch(r"(real|imag)\((.*)\)", text)):
        return Label(text, "real" if exact[1] == "real" else "imaginary", channel=exact[2])
    plain = _spelt_out(text[:_LONGEST_LABEL])
    words = _WORD.findall(plain)
    if any(_is(word, _ASIDE) for word in words):
        return Label(text, "aside", channel=text)
    units = {kind: next(filter(None, (unit_named(word, kind) for word in words)), None) for kind in CHOICES}
    quantity = _quantity(words, units, plain)
    if quantity is None:
        return Label(text, channel=text)
    customary = None
    if quantity == "frequency" and any(_is(word, _ANGULAR) for word in words) and "mhz" not in plain:
        customary = "rad/s"
    elif quantity == "magnitude" and not _may_be_decibels(text, words):
        customary = "linear"
    sign = -1.0 if re.match(r"-\s*[^\W\d]", plain) else 1.0
    return Label(text, quantity, units.get(quantity), customary, _channel(plain, quantity), sign)


def _may_be_decibels(text: str, words: Sequence[str]) -> bool:
    """A gain is as often in dB as not, unless it has a ratio such as V/V for its unit."""
    is_gain = any(_is(word, "gain") for word in words) and not re.search(r"[(\[]\w+/\w+[)\]]", text)
    return is_gain or re.search(r"(?i:log)(?![a-z])|(?i:logmag|d b)", text) is not None


def is_only_a_unit(text: str) -> bool:
    bare = text.strip("()[]{} ")
    return any(unit_named(bare, quantity) for quantity in CHOICES)


def _spelt_out(text: str) -> str:
    """With signs and joined words as plain words: |Z| is a magnitude, and Z' or Zreal a real part."""
    text = re.sub(r"(?i)20 ?\*? ?log_?(10)?|(?<=dB) re\b[^)\]]*", " ", text)
    text = re.sub(r"(?i)\b(freq|frequency|mag|magnitude|gain|phase)(k?hz|db|deg|rad)\b", r"\1 \2", text)
    text = re.sub(r"\b([GHYZ]|z)(?i:(real|imag|img|re|im|mod|mag|abs|ph[sz]?|phase|ang))\b", r"\1 \2", text)
    text = re.sub(r"\bZ_?([ri])\b", lambda part: "Z real" if part[1] == "r" else "Z imag", text)
    text = re.sub(r"(?<=['\"′″]) ?\([ab]\)", "", text)  # ZPlot's Z'(a) and Z''(b)
    text = re.sub(r"\|([^|]+)\|", r"mag \1", text)
    text = re.sub(r"^(-?\s*[A-Zz])(''|\"|′′|″|’’|”)", r"\1 imag ", text)
    return re.sub(r"^(-?\s*[A-Zz])['′’]", r"\1 real ", text)


def _quantity(words: Sequence[str], units: dict[str, str | None], plain: str) -> str | None:
    named = [kind for kind, pattern in _QUANTITIES.items() if any(_is(word, pattern) for word in words)]
    if named and named[0] in ("real", "imaginary"):
        return named[0]
    if units["magnitude"] == "dB":
        return "magnitude"
    if "phase" in named:
        return "phase"
    # "Gain (deg)" is a phase, but "Magnitude (rad/N)" and "Temperature (°C)" are not.
    bare_angle = not re.search(r"(?i:rad|deg|°)\s*/|/\s*(?i:rad|deg|°)|°\s*[CF]\b|(?i:deg) ?[CF]\b", plain)
    is_angular = bool(words) and _is(words[0], _ANGULAR)
    if units["phase"] and bare_angle and "frequency" not in named and not is_angular:
        return "phase"
    if "magnitude" in named:
        return "magnitude"
    if any(_is(word, "response|resp|frf") for word in words) or re.search(r"\w\(j?[fwω]\)", plain):
        return None
    is_frequency = any(
        _is(word, _QUANTITIES["frequency"]) and (len(word) > 2 or word is words[0]) for word in words
    )
    is_unit = units["frequency"] and not re.search(r"/\s*\S*Hz", plain)
    return "frequency" if is_frequency or is_angular or is_unit else None


def _channel(plain: str, quantity: str) -> str:
    def without(match: re.Match[str]) -> str:
        word = match[0]
        is_unit = quantity in CHOICES and unit_named(word, quantity)
        spent = _is(word, f"{_QUANTITIES[quantity]}|{_QUANTITIES['magnitude']}|{_FILLER}")
        return "" if is_unit or spent else word

    rest = re.sub(r"[(\[{][\s,;:/-]*[)\]}]", "", _WORD.sub(without, plain))
    rest = re.sub(r"^\s*\((\w+)\) ?/(\S+)$", r"\1 (\2)", rest)  # EC-Lab's Re(Z)/Ohm
    rest = " ".join(rest.split()).strip(" _-:,.;/")
    enclosed = re.fullmatch(r"[(\[{]([^()]*(?:\([^()]*\))?[^()]*)[)\]}]", rest)
    return enclosed[1].strip() if enclosed else rest


def signal_names(names: Sequence[str], prefix: str) -> list[str]:
    """Usable names: a blank one is numbered as in python-control, and a repeated one gets a suffix."""
    uses: Counter[str] = Counter()
    result = []
    for index, given in enumerate(names):
        name = stem = " ".join(given.split()) or f"{prefix}[{index}]"
        while uses[name]:
            uses[stem] += 1
            name = f"{stem}_{uses[stem]}"
        uses[name] += 1
        result.append(name)
    return result
