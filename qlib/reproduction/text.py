"""Reading text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

MAX_BYTES = 5_000_000


class ParameterError(ValueError):
    """Input that cannot be used. The message is one line, with the key and the cause."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [f"ParameterError: {self}"]


def quoted(value: object) -> str:
    """Show input in a message: short, and with control characters escaped."""
    shown = repr(value)
    return shown if len(shown) <= 50 else shown[:47] + "..."


def read_text(path: Path) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else as Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ParameterError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_BYTES:
        raise ParameterError(f"{path} is past the limit of {MAX_BYTES:,} bytes")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ParameterError(f"{path} is a workbook or an archive; save it as text (CSV)")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise ParameterError(f"{path} is not a text file")
