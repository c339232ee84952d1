"""The bytes of a file, unpacked if gzip packed them, and never more than a limit."""

import gzip
import io
import zlib
from pathlib import Path

from netmodel._errors import InputError

_GZIP = b"\x1f\x8b"


def read_bytes(path: Path, max_mb: int) -> tuple[bytes, bool]:
    """The content, and whether it was packed. The limit holds before and after unpacking."""
    limit = max_mb * 2**20
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {max_mb} MB")
    if not data.startswith(_GZIP):
        return data, False
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: cannot unpack it; is the file damaged or cut short?") from None
    if len(data) > limit:
        raise InputError(f"{path}: unpacks to more than the limit of {max_mb} MB")
    return data, True
