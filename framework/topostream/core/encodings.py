"""Tells the encoding of a text file from its bytes."""

import codecs
import re
from unicodedata import normalize

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5", "cp1252"]
_EVERYDAY = {
    "cp949": rb"[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xa6\xa8\xb0-\xd7][\xa1-\xfe]",
    "big5": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
}
"""Signs and common characters. Korean's range lies within that of Chinese, few of whose headers keep to it."""
_CHINESE_TERMS = "日期|电流|[功频]率|度|量"
"""Date, current, power, frequency, degree and amount do, and make no sense as Korean."""
_USUAL_HANGUL = re.compile(
    "[ᄀᄂᄃᄅ-ᄇᄉᄋᄌᄎ-ᄒ][ᅡ-ᅣᅥ-ᅪᅬ-ᅯᅱ-ᅵ][ᆨᆫᆯᆷᆸᆼ]?|" + "|".join(normalize("NFD", native) for native in "값짜쪽끝앞밖옆윗뒷")
)
"""The syllables of Korean's technical words and names, taken apart, and a few native ones. Chinese gives others."""
_ALPHABETS = {
    "cp1252": "àâçéèêëîïôœùûüÿ äöüßé áéíñóúüºª áàâãçéêíóôõúºª àèéìòùº æøåé åäöé àçèéíïòóúü áðéíóúýþæö äöõüšž",
    "cp1250": "áčďéěíňóřšťúůýž ąćęłńóśźż áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğıöşüâi\u0307",
}
"""The letters beyond ASCII of each language that is written in a Latin code page."""
_SIGNS = re.compile(rb"[\x80\x84\x85\x89\x91-\x97\xa0\xa7\xa9\xab\xae\xb0\xb1\xb5\xb7\xbb\xd7]|(?<=m)[\xb2\xb3]")
"""The signs that those pages share, such as the degree and quotes, and the powers of a metre."""
_STRAY_BYTES = "topostream-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file that was edited on two systems has Windows bytes amid its UTF-8."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def detect_encoding(start: bytes) -> tuple[str, bool]:
    """The encoding of a file that begins with ``start``, and whether that is only a guess.

    Args:
        start: Its first bytes. A few thousand will do.

    >>> detect_encoding("Süd".encode()), detect_encoding("Süd".encode("cp1252"))
    (('utf-8', False), ('cp1252', True))
    """
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, False
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 3 and start[1 - offset :: 2].count(0) < len(start) / 20:
            return encoding, False
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    broken = text.count("\ufffd")
    if broken <= len(re.findall(r"[^\x00-\x7f\ufffd]", text)) // 2 or not broken:
        return "utf-8", False
    # Thousands of digits would drown the few words that tell code pages apart.
    words = b" ".join(re.findall(rb"[A-Za-z]*(?:[\x80-\xff][\x40-\x7e]*)+", start))
    if page := _other_latin_page(words):
        return page, True
    if not re.search(rb"[\x80-\xff]{3}", start):
        return "utf-8" if re.search(r"[\xa0-\xff]", text) else "cp1252", True
    return _guess_code_page(words), True


def _other_latin_page(words: bytes) -> str | None:
    """The page in which the words are all of one language, if some word is of none in Western Europe's page."""
    spelled = [word for word in re.findall(rb"[A-Za-z\x80-\xff]{4,}", _SIGNS.sub(b" ", words)) if not word.isascii()]
    letters = b"".join(spelled)
    is_latin = 3 * len(re.findall(rb"[A-Za-z]", letters)) >= len(letters)
    if not is_latin or all(_is_one_language(word, "cp1252") for word in set(spelled)):
        return None
    return next((page for page in _ALPHABETS if _is_one_language(letters, page)), None)


def _is_one_language(letters: bytes, page: str) -> bool:
    used = {letter for letter in letters.decode(page, "replace").lower() if not letter.isascii()}
    return any(used <= set(alphabet) for alphabet in _ALPHABETS[page].split())


def _guess_code_page(words: bytes) -> str:
    """A header is too short for statistics to tell East Asian pages apart, but it keeps to everyday characters."""
    from charset_normalizer import from_bytes

    # The alphabets have their letters above these bytes; 0xb0 is their degree sign.
    if re.search(rb"[\x81-\xaf\xb1-\xbf]", words):
        fitting = [
            encoding
            for encoding, everyday in _EVERYDAY.items()
            if re.fullmatch(rb"(?:[\x00-\x7f]|%b)*+[\x80-\xff]?" % everyday, words)
        ]
        if fitting:
            return "gb18030" if "gb18030" in fitting and not _may_be_korean(words) else fitting[0]
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _may_be_korean(words: bytes) -> bool:
    syllables = re.findall("[가-힣]", words.decode("cp949", "replace"))
    odd = sum(not _USUAL_HANGUL.fullmatch(normalize("NFD", syllable)) for syllable in syllables)
    return 8 * odd <= len(syllables) and not re.search(_CHINESE_TERMS, words.decode("gb18030", "replace"))


def decode(data: bytes) -> str:
    """The text of a whole file, in whatever encoding it has."""
    return data.decode(detect_encoding(data)[0], _STRAY_BYTES)
