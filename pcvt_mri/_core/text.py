"""Reading text files as people save them."""

import codecs
import re
from pathlib import Path

from pcvt_mri._core.files import PathLike

MAX_TEXT_BYTES = 32 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(
    path: PathLike, *, max_bytes: int = MAX_TEXT_BYTES, fallback: str | None = None
) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with LF line ends and no byte-order mark.

    A file in a legacy code page does not say which. It is refused, unless the caller names a
    `fallback` encoding because only the ASCII part of the text matters.
    """
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give a file name")
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    with path.open("rb") as file:
        raw = file.read(max_bytes + 1)
    if len(raw) > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")
    text = _decode(raw, path, fallback)
    # DOS editors end a file with Ctrl-Z, and joining files leaves marks inside.
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    if _CONTROL.search(text):
        raise ValueError(f"{path} is not a text file")
    if text.startswith("{\\rtf"):
        raise ValueError(f"{path} is rich text (RTF); save it as plain text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII UTF-16 shows as a zero in every other byte.
    start = raw[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _decode(raw: bytes, path: Path, fallback: str | None) -> str:
    encoding = _encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ValueError(f"{path} is damaged or cut off: it is not valid {encoding}") from None
        if b"\0" in raw:
            raise ValueError(f"{path} is not a text file") from None
        if fallback is not None:
            return raw.removeprefix(codecs.BOM_UTF8).decode(fallback, errors="replace")
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not UTF-8; "
            "save the file as UTF-8"
        ) from None
