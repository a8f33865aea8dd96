"""Text for devices that lack some of its letters: a legacy console, and pdfLaTeX."""

import codecs
import re
import sys
import unicodedata

#: The `errors` of a stream that spells out what it cannot encode: θ becomes theta.
SPELL_OUT = "mpec_npl.spell_out"

_SPELT = {
    "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+/-", "≤": "<=", "≥": ">=", "≠": "!=",
    "≈": "~", "→": "->", "′": "'", "’": "'", "∞": "inf", "√": "sqrt", "∂": "d",
}  # fmt: skip
_MATH = {
    "−": "-", "×": r"\times", "·": r"\cdot", "±": r"\pm", "≤": r"\le", "≥": r"\ge", "≠": r"\ne",
    "≈": r"\approx", "→": r"\to", "′": "'", "∞": r"\infty", "√": r"\surd", "∂": r"\partial",
    "∑": r"\Sigma", "∆": r"\Delta", "∇": r"\nabla", "∈": r"\in", "ℓ": r"\ell", "ο": "o",
    "ς": r"\varsigma", "ε": r"\varepsilon", "φ": r"\varphi", "ϑ": r"\vartheta", "ϖ": r"\varpi",
    "ϱ": r"\varrho", "ϵ": r"\epsilon", "ϕ": r"\phi",
    # TeX has no names for the capitals that look Latin.
    **{g: rf"\mathrm{{{a}}}" for g, a in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
}  # fmt: skip
_TEXT = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "–": "--", "…": r"\ldots{}",
}  # fmt: skip
_ACCENTS = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar", "\u0301": r"\acute"}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}


def printable(text: str, keep: str = "") -> str:
    """Text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def for_console(text: str) -> str:
    """Text that standard output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def width(text: str) -> int:
    """The columns of a terminal that text takes."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _greek_name(letter: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(letter, ""))
    if not match or not "Α" <= letter <= "ω":
        return None
    name = match[2].lower().replace("lamda", "lambda")
    return name if match[1] == "SMALL" else name.title()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    parts = [c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c)]
    spelt = _SPELT.get(character) or "".join(_SPELT.get(c) or _greek_name(c) or c for c in parts)
    return spelt if spelt.isascii() else ascii(character)[1:-1], error.start + 1


codecs.register_error(SPELL_OUT, _spell_out)


def latex(text: str) -> str:
    """Text that pdfLaTeX prints as it stands, with Greek letters, signs and indices as symbols."""
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", printable(text)))
    return "".join(map(_latex_letter, letters))


def _latex_letter(letter: str) -> str:
    """One character with its accents."""
    base, *accents = list(letter if letter in _MATH else unicodedata.normalize("NFD", letter))
    symbol = _symbol(base)
    if symbol is None and len(letter) > 1 and base.isalpha():  # such as P̂
        symbol = base
    if symbol is None:
        return _TEXT.get(letter[0], letter[0])
    for accent in filter(_ACCENTS.__contains__, accents):
        symbol = f"{_ACCENTS[accent]}{{{symbol}}}"
    return f"${symbol}$"


def _symbol(character: str) -> str | None:
    if character in _MATH:
        return _MATH[character]
    if name := _greek_name(character):
        return "\\" + name
    plain = unicodedata.normalize("NFKC", character)
    if plain == character or len(plain) > 1:
        return None
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"{script}{{{_symbol(plain) or plain}}}" if script else _symbol(plain)
