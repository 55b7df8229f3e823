"""What a column heading or a variable name says: the quantity, its unit and the channel."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tangentia.numerics import Array
from tangentia_files._units import CHOICES, UnitOptions, unit_named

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
_FILLER = "part|partie|of|in|log|lg|ln|unwrapped|wrapped"
# These are about a response, or have the opposite sign, and must never be taken for one.
_ASIDE = (
    "coh|coherence|deviation|std|stdev|sigma|var|variance|err|error|uncertainty|margin|delay|lag|loss|attenuation"
    "|spec|spectrum|psd|csd|squared"
)
_LONGEST_LABEL = 500
# No frequency has a larger logarithm than this, so numbers beyond it are those of a logarithmic sweep.
_LARGEST_LOGARITHM = 30
_MILLIRADIANS = r"(?<![a-zA-Z])m[rR]ad(?=[)\]]?$)"
PREFIXES = {"": 1.0, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "k": 1e3, "K": 1e3, "M": 1e6}
# As in -Im(Z), Im(-Z) and Phase (-deg).
_REVERSED = r"^-\s*[^\W\d]|^(?i:re|real|im|imag) ?\(-[^\W\d]|[(\[]-(?:deg|rad|°)"
# The unit of an impedance, with its prefix.
OHMS = re.compile(r"(?<![^\W\d_])([mkKMµμu]?)(?:(?i:ohms?)|[ΩΩ])(?![^\W\d_])")
# SPICE's vdb(out) and the like. Vi(mV) is not one of them.
_SPICE_PARTS = {"db": "dB", "m": "mag", "p": "phase", "r": "real", "i": "imag"}
_SPICE = re.compile(r"(?i)(v)(db|[mpri])(\((?![mµμuk]?[va](?:pp|rms)?\)|db)[\w,]+\))")
# An analyser's "Log Mag" is in dB, but log |Z| and log10(gain) are plain logarithms.
_LOGARITHM = {
    "frequency": re.compile(r"(?i)(?<![a-z])(log|l[gn])(?![a-z])"),
    "magnitude": re.compile(r"(?i)^(log_?10|(log|l[gn]) ?([(|]|[zy]\b))(?!.*db)"),
}


@dataclass(frozen=True)
class Label:
    """A heading, taken apart.

    Attributes:
        text: The heading as written.
        quantity: "frequency", "real", "imaginary", "magnitude", "phase", "aside", or None if unknown.
        unit: The unit that it states.
        customary_unit: The unit that its wording implies, as "omega" does rad/s.
        channel: What is left of it, which names the channel.
        factor: What its numbers are multiplied by: −1 for "-Im(Z)", and 0.01 for "Gain (%)".
        is_logarithm: Whether it says that its numbers are logarithms.
    """

    text: str
    quantity: str | None = None
    unit: str | None = None
    customary_unit: str | None = None
    channel: str = ""
    factor: float = 1.0
    is_logarithm: bool = False

    @property
    def key(self) -> str:
        """The channel, without the case and the punctuation in which its two columns may differ."""
        words = re.findall(r"[^\W_]+", OHMS.sub(" ", self.channel).lower())
        return " ".join(word for word in words if word != "ω")

    def meant(self, values: Array, options: UnitOptions, notes: list[str]) -> Array:
        """The quantity itself, from the numbers as they are written."""
        if self.is_logarithm and (
            _are_logarithms(values) if self.quantity == "frequency" else options.magnitude_unit != "dB"
        ):
            is_natural = "ln" in _WORD.findall(self.text.lower())
            notes.append(f"{self.text!r} holds logarithms to base {'e' if is_natural else 10}.")
            with np.errstate(over="ignore"):
                values = np.exp(values) if is_natural else 10.0**values
        return values * self.factor


def _are_logarithms(values: Array) -> bool:
    """Whether frequencies under a heading with "log" are logarithms, and not just spaced by equal factors."""
    values = values[np.isfinite(values)]
    if np.abs(values).max(initial=0.0) > _LARGEST_LOGARITHM:
        return False
    if len(values) < 3 or (values <= 0).any():
        return True
    steps, factors = np.diff(values), np.diff(np.log(values))
    return bool(steps.std() * abs(factors.mean()) <= factors.std() * abs(steps.mean()))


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
    is_logarithm = quantity in _LOGARITHM and _LOGARITHM[quantity].search(text) is not None
    is_percent = quantity == "magnitude" and re.search(r"%[)\]]?$", text) is not None
    if quantity == "frequency" and any(_is(word, _ANGULAR) for word in words) and "mhz" not in plain:
        customary = "Hz" if re.search(r"/ ?\(?2 ?\*? ?(?i:pi|π)", plain) else "rad/s"
    elif quantity == "magnitude" and (is_logarithm or is_percent or not _may_be_decibels(text, words)):
        customary = "linear"
    factor = -1.0 if re.search(_REVERSED, plain) else 1.0
    factor *= 1e-2 if is_percent else 1e-3 if quantity == "phase" and re.search(_MILLIRADIANS, text) else 1
    channel = _channel(plain.replace("%", "") if is_percent else plain, quantity)
    return Label(text, quantity, units.get(quantity), customary, channel, factor, is_logarithm)


def _may_be_decibels(text: str, words: Sequence[str]) -> bool:
    """A gain is as often in dB as not, unless it has a ratio such as V/V for its unit."""
    is_gain = any(_is(word, "gain") for word in words) and not re.search(r"[(\[]\w+/\w+[)\]]", text)
    return is_gain or re.search(r"(?i:log)(?![a-z])|(?i:logmag|d b)", text) is not None


def ohm_ratio(above: Label, below: Label) -> float:
    """The unit of one impedance over that of another, or 1 unless both state theirs."""
    top, bottom = OHMS.search(above.text), OHMS.search(below.text)
    return PREFIXES[top[1]] / PREFIXES[bottom[1]] if top and bottom else 1.0


def is_only_a_unit(text: str) -> bool:
    bare = text.strip("()[]{} ")
    return any(unit_named(bare, quantity) for quantity in CHOICES)


def _spelt_out(text: str) -> str:
    """With signs and joined words as plain words: |Z| is a magnitude, and Z' or Zreal a real part."""
    if spice := _SPICE.fullmatch(text):
        return f"{spice[1]}{spice[3]} {_SPICE_PARTS[spice[2].lower()]}"
    text = re.sub(r"^P(?=\([VI]\()", "phase ", text)  # PSpice's P(V(out))
    text = re.sub(r"\b(real|imag|abs|phase)z\b", r"\1 Z", text)
    text = re.sub(r"(?i)^(?:log(?:_?10)?|l[gn]) ?\((.+)\)$", r"\1", text)
    text = re.sub(r"(?i)^log_?10", "log", text)
    text = re.sub(r"(?i)20 ?\*? ?log_?(10)?|(?<=dB) re\b[^)\]]*", " ", text)
    text = re.sub(r"(?i)\b(freq|frequency|mag|magnitude|gain|phase)(k?hz|db|deg|rad)\b", r"\1 \2", text)
    text = re.sub(r"\b([GHYZ]|z)(?i:(real|imag|img|re|im|mod|mag|abs|ph[sz]?|phase|ang))\b", r"\1 \2", text)
    text = re.sub(r"\bZ_?([ri])\b", lambda part: "Z real" if part[1] == "r" else "Z imag", text)
    text = re.sub(r"(?<=['\"′″]) ?\([ab]\)", "", text)  # ZPlot's Z'(a) and Z''(b)
    if re.search(r"(?i)phase|angle|phi|[φϕθ]", text):
        text = re.sub(_MILLIRADIANS, "rad", text)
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
