"""TLS for the controller's listeners, with one message for a file that will not do."""

import ssl
from pathlib import Path

from netmodel import InputError


def server_context(cert: Path, key: Path, ca: Path | None = None) -> ssl.SSLContext:
    """With `ca`, each peer must show a certificate that it signed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    load_identity(context, cert, key)
    if ca:
        load_authority(context, ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def load_identity(context: ssl.SSLContext, cert: Path, key: Path) -> None:
    _need_readable(cert, key)
    try:
        context.load_cert_chain(cert, key, password="")  # never ask on the terminal
    except ssl.SSLError:
        raise InputError(
            f"{cert} and {key} should be a certificate and its key, in PEM, without a passphrase"
        ) from None


def load_authority(context: ssl.SSLContext, ca: Path) -> None:
    _need_readable(ca)
    try:
        context.load_verify_locations(ca)
    except ssl.SSLError:
        raise InputError(f"{ca} should hold certificates in PEM") from None


def _need_readable(*files: Path) -> None:
    for file in files:
        try:
            file.open("rb").close()
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}") from None
