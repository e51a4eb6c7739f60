"""Any text as plain ASCII that pdfLaTeX sets with no further package."""

import unicodedata

from cs_imaging._text import printable

_SYMBOLS = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "[": "{[}",  # After a line's end, LaTeX would read these two as its arguments.
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‖": r"$\|$",
    "√": r"$\surd$",
    "λ": r"$\lambda$",  # Unicode spells it "lamda".
    "ℓ": r"$\ell$",
    "°": r"$^\circ$",
    "½": r"$\frac12$",
    "²": "$^2$",
    "→": r"$\to$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "’": "'",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
}
_SYMBOLS |= {letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεζηθικμνξπρστυφχψω"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True))


def escaped(text: str) -> str:
    r"""A letter that LaTeX's own fonts lack is given by its code point.

    >>> print(escaped("tête_1 ‖λ‖ 脑"))
    t\^{e}te\_1 $\|$$\lambda$$\|$ (U+8111)
    """
    return "".join(map(_letter, unicodedata.normalize("NFC", printable(text))))


def _letter(letter: str) -> str:
    if letter in _SYMBOLS or letter.isascii():
        return _SYMBOLS.get(letter, letter)
    match list(unicodedata.normalize("NFKD", letter)):
        case [base, accent] if base.isascii() and base.isalpha() and accent in _ACCENTS:
            return f"\\{_ACCENTS[accent]}{{{base}}}"
        case parts if all(part in _SYMBOLS or part.isascii() for part in parts):
            return "".join(map(_letter, parts))
    return f"(U+{ord(letter):04X})"
