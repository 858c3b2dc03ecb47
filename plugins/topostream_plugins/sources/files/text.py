"""Turns bytes in any usual encoding into blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator

from topostream import InputError
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB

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
_CHINESE_TERMS = "日期|电流|率|度|量"
"""Date, current, rate, degree and amount do, and make no sense as Korean."""
_STRAY_BYTES = "topostream-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file that was edited on two systems has Windows bytes amid its UTF-8."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def detect_encoding(start: bytes) -> tuple[str, bool]:
    """The encoding of a file that begins with ``start``, and whether that is only a guess."""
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
    if not re.search(rb"[\x80-\xff]{3}", start):
        return "utf-8" if re.search(r"[\xa0-\xff]", text) else "cp1252", True

    # Thousands of digits would drown the few words that tell code pages apart.
    words = b" ".join(re.findall(rb"[A-Za-z]*(?:[\x80-\xff][\x40-\x7e]*)+", start))
    return _guess_code_page(words), True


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
            is_chinese = "gb18030" in fitting and re.search(_CHINESE_TERMS, words.decode("gb18030", "replace"))
            return "gb18030" if is_chinese else fitting[0]
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def decode(data: bytes) -> str:
    return data.decode(detect_encoding(data)[0], _STRAY_BYTES)


def line_blocks(chunks: Iterator[bytes], encoding: str) -> Iterator[str]:
    """Text with every kind of line end made a newline. Only the last block may end without one."""
    errors = _STRAY_BYTES if encoding.startswith("utf-8") else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    rest = ""
    for chunk in chunks:
        text = rest + decoder.decode(chunk)
        if len(text) > MAX_LINE_LENGTH and not 0 <= text.find("\n") <= MAX_LINE_LENGTH:
            raise InputError(
                f"A line is longer than the limit of {MAX_LINE_LENGTH // MIB} MiB. A recording has one sample a line."
            )
        end = _end_of_rows(text)
        rest = text[end:]
        if end:
            yield text[:end]
    if rest := rest + decoder.decode(b"", final=True):
        yield rest


def _end_of_rows(text: str) -> int:
    """The place after the last line end that is not inside a quoted cell."""
    end = text.rfind("\n") + 1
    if text.count('"', 0, end) % 2:
        quote = text.rfind('"', 0, end)
        # A quote that was opened long ago is an inch mark or a slip, and will never close.
        if end - quote < 1000 and not text[quote - 1 : quote].isalnum():
            return text.rfind("\n", 0, quote) + 1
    return end
