"""A released import path; the code is in `qlib.reading.text`."""

from qlib.reading.text import MAX_BYTES, ParameterError, quoted, read_text

__all__ = ["MAX_BYTES", "ParameterError", "quoted", "read_text"]
