"""Detects which Windows code page some bytes are in.

Statistical detectors mistake one Latin code page for another on text as short as a prompt. So Latin pages are told
apart by whether their letters fit one language's alphabet, and the detector is used only for other scripts.
"""

import re

_WESTERN = ("äöüßé", "àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áàâãçéêíóôõúü", "àèéìòóù", "åäöæøéü", "áéèëïóöü", "àçèéíïòóúü")
_OTHER_LATIN = {
    "windows-1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "windows-1254": ("âçğıîöşûü\u0307",),
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb2312", "euc_kr", "cp950"]

_SAMPLE_BYTES = 200_000
_NOT_LETTERS = set("ªºµ¹²³¼½¾")
_SYMBOL_IN_A_WORD = re.compile(r"[^\W\d_][¡-¬®-³¶¸-¿×÷ˆ˜†‡‰‚][^\W\d_]")
_NO_LATIN_WORD = re.compile(r"(?<![A-Za-z])(?:[À-ÿ]{3,}|(?=[¡-¿]{0,9}[À-ÿ])[¡-ÿ]{4,20})(?![A-Za-z])")


def possible_decodings(data: bytes) -> dict[str, str]:
    """Return the decoded text for each plausible code page. More than one means that the bytes are ambiguous."""
    western = _decoded(data, "windows-1252")
    if _fits_an_alphabet(western, _WESTERN):
        return {"windows-1252": western}
    found = {
        page: text for page, known in _OTHER_LATIN.items() if _fits_an_alphabet(text := _decoded(data, page), known)
    }
    if _fits_an_alphabet(western, ("".join(_WESTERN),)) and western not in found.values():
        found["windows-1252"] = western
    return found or _other_scripts(data)


def _decoded(data: bytes, page: str) -> str:
    try:
        return data.decode(page)
    except UnicodeDecodeError:
        return ""


def _fits_an_alphabet(text: str, alphabets: tuple[str, ...]) -> bool:
    if not text or _SYMBOL_IN_A_WORD.search(text, 0, _SAMPLE_BYTES) or _NO_LATIN_WORD.search(text, 0, _SAMPLE_BYTES):
        return False
    letters = {letter for letter in "".join(set(text)).lower() if letter.isalpha() and not letter.isascii()}
    return any(letters - _NOT_LETTERS <= set(alphabet) for alphabet in alphabets)


def _other_scripts(data: bytes) -> dict[str, str]:
    from charset_normalizer import from_bytes

    # Sample only non-ASCII words, since keys and English would outweigh the few words that identify the page.
    sample = b" ".join(word for word in data[: 50 * _SAMPLE_BYTES].split() if not word.isascii())
    matches = list(from_bytes(sample, cp_isolation=_OTHER_SCRIPTS, threshold=0.1, preemptive_behaviour=False))
    best = max((match.coherence for match in matches), default=0)
    likely = (match.encoding for match in matches if match.coherence >= best - 0.1)
    return {page: text for page in likely if (text := _decoded(data, page))}
