"""Text files as editors and spreadsheets save them, and text for terminals of any code page."""

import codecs
import io
import sys
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:400]
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig":
            # Byte by byte, since two editors may have left both encodings in one file.
            text = data.decode(encoding, errors="surrogateescape").translate(_WINDOWS_1252)
        else:
            text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


_PLAIN = {"€": "EUR", "£": "GBP", "°": "", "·": " ", "×": "x", "±": "+/-", "µ": "u", "→": "->"}
_PLAIN |= {"≤": "<=", "≥": ">=", "’": "'", "“": '"', "”": '"'} | dict.fromkeys("−–—", "-")


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler that writes ``CO₂`` as ``CO2``, and ``?`` for what has no spelling."""
    assert isinstance(error, UnicodeEncodeError)
    plain = (
        _PLAIN.get(
            sign, unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode() or "?"
        )
        for sign in error.object[error.start : error.end]
    )
    return "".join(plain), error.end


def tolerate_any_encoding() -> None:
    """Let stdout and stderr print any text, in ASCII where their encoding lacks a sign."""
    codecs.register_error("enrima_plain", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="enrima_plain")
