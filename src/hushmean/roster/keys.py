"""A party's identity: a secret key file, and a public card with its certificate and address."""

import base64
import hashlib
import os
import re
import sys
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeAlias

from hushmean.errors import InputError, printable
from hushmean.files.storage.atomic import atomic_write, require_folder
from hushmean.files.storage.text import read_bytes, shown
from hushmean.messages import flag
from hushmean.roster.address import Address
from hushmean.roster.documents import Section, document, toml_lines
from hushmean.types import Note, ignore
from hushmean.values.names import node_name

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

LONGEST_NAME = 200
_LARGEST_FILE = 1 << 16
_JOINERS = dict.fromkeys((0x200C, 0x200D))  # part of words in Persian and Indic scripts
_KEY_HEADING = "hushmean secret key, version"
_KEY_VERSION = 1
NO_FILE_MODES = (
    "on Windows, mode 0600 protects nothing: keep the key and its state folder where only this "
    "account can read, such as in its user profile"
)


def short_fingerprint(digest: bytes) -> str:
    """120 bits of a digest, in groups that can be read over the phone.

    >>> short_fingerprint(bytes(range(32)))
    'aaaq-eaye-auda-ocaj-bifq-ydio'
    """
    return "-".join(re.findall("....", base64.b32encode(digest[:15]).decode().lower()))


@dataclass(frozen=True)
class Card:
    """What a party hands to the others. It is known by its `certificate`, never its address.

    A party with no `address` only dials out.
    """

    name: str
    address: Address | None
    certificate: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if (
            not 0 < len(self.name) <= LONGEST_NAME
            or not self.name.translate(_JOINERS).isprintable()
        ):
            raise InputError(
                f"a party's name must be 1 to {LONGEST_NAME} printable characters, "
                f"got {self.name[:LONGEST_NAME]!r}"
            )
        if self.address is not None and self.address.is_wildcard:
            raise InputError(
                f"nobody can dial {self.address}: give the address at which the others reach "
                f"this party, and keep the wildcard for {flag('--listen')}"
            )

    @classmethod
    def from_section(cls, section: Section, version: int = 1) -> Self:
        name = node_name(section.take("name", str))
        dials_out = version > 1 and "address" not in section.entries
        address = None if dials_out else Address.parse(section.take("address", str))
        text = "".join(section.take("certificate", str).split())
        try:
            certificate = base64.b64decode(text, validate=True)
        except ValueError:
            certificate = b""
        # A DER sequence of 256 to 4,095 bytes, whose header gives its length.
        size = len(certificate) - 4
        if not 256 <= size < 4096 or certificate[:4] != b"\x30\x82" + size.to_bytes(2):
            raise InputError(f"the certificate of {printable(name[:LONGEST_NAME])} is damaged")
        return cls(name, address, certificate)

    @property
    def version(self) -> int:
        return 2 if self.address is None else 1

    @property
    def fingerprint(self) -> str:
        return short_fingerprint(hashlib.sha256(self.certificate).digest())

    def lines(self) -> str:
        certificate = base64.b64encode(self.certificate).decode()
        address = None if self.address is None else str(self.address)
        return toml_lines(name=self.name, address=address, certificate=certificate)


@dataclass(frozen=True, eq=False, repr=False)
class Key:
    """A key file. TLS reads it from `path`; `secret` keys the journal's record of the values."""

    path: Path
    certificate: bytes
    secret: bytes


@dataclass(frozen=True)
class Identity:
    """The two files that `keygen` wrote, and the fingerprint by which others can check the card."""

    name: str
    key: Path
    card: Path
    fingerprint: str


KeySource: TypeAlias = Identity | str | os.PathLike[str]


def keygen(name: str, address: str | None = None, *, dir: str | os.PathLike[str] = ".") -> Identity:
    """Write NAME.key, which stays with the party, and NAME.card, which goes to the others.

    `address` is the HOST:PORT at which the others reach this party. With None it only dials out,
    to its neighbours or to a relay. Nothing is overwritten.
    """
    name = node_name(name)
    if re.search(r'[/\\:*?"<>|]|^[.-]', name) or len(name.encode(errors="replace")) > LONGEST_NAME:
        raise InputError(
            f"a party's name is also a file name, so it has at most {LONGEST_NAME} bytes, none of "
            f'/ \\ : * ? " < > |, and no . or - first; got {name[:LONGEST_NAME]!r}'
        )
    key_file, certificate = new_key()
    card = Card(name, None if address is None else Address.parse(address), certificate)
    folder = Path(dir).expanduser()
    made = Identity(name, folder / f"{name}.key", folder / f"{name}.card", card.fingerprint)
    for path in (made.key, made.card):
        if os.path.lexists(path):
            raise InputError(f"{shown(path)} already exists, and keygen never overwrites a file")
    require_folder(folder)
    heading = "# A hushmean card. It is public: give it to whoever writes the roster.\n"
    text = heading + toml_lines(hushmean="card", version=card.version) + card.lines()
    with atomic_write(made.card, overwrite=False) as public:
        public.write(text.encode())
        with atomic_write(made.key, private=True, overwrite=False) as private:
            private.write(key_file)
    return made


def new_key() -> tuple[bytes, bytes]:
    """A key file's contents, and its self-signed Ed25519 certificate in DER."""
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization as forms
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    key = Ed25519PrivateKey.generate()
    # OpenSSL looks certificates up by subject, so it is unique. It tells a stranger no name.
    label = hashlib.sha256(key.public_key().public_bytes_raw()).hexdigest()[:32]
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, label)])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        # Trust ends when the roster changes, so a device with a wrong clock is no obstacle.
        .not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))
        .not_valid_after(datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, None)
    )
    contents = (
        f"{_KEY_HEADING} {_KEY_VERSION}. Never share this file.\n".encode()
        + key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())
        + certificate.public_bytes(forms.Encoding.PEM)
    )
    return contents, certificate.public_bytes(forms.Encoding.DER)


def read_card(path: str | os.PathLike[str], note: Note = ignore) -> Card:
    """A card whose certificate bears its own signature, so that no damage reaches a roster."""
    from cryptography import x509

    with document(path, "card", _LARGEST_FILE, note) as top:
        card = Card.from_section(top, top.version)
        try:
            certificate = x509.load_der_x509_certificate(card.certificate)
            certificate.verify_directly_issued_by(certificate)
        except Exception:  # the parser's and the verifier's errors share no other base
            raise InputError(f"the certificate of {card.name} is damaged") from None
    return card


def read_key(key: KeySource, note: Note = ignore) -> Key:
    path = key.key if isinstance(key, Identity) else key
    text = read_bytes(path, _LARGEST_FILE).decode(errors="replace")
    if not (heading := re.search(rf"{_KEY_HEADING} ([0-9]{{1,9}})", text)):
        raise InputError(f"{shown(path)} is not a key: expected the NAME.key that keygen wrote")
    if int(heading[1]) != _KEY_VERSION:
        raise InputError(
            f"{shown(path)}: this release reads keys of version {_KEY_VERSION}, not {heading[1]}"
        )

    def block(label: str) -> bytes:
        found = re.search(rf"-----BEGIN {label}-----([^-]+)-----END {label}-----", text)
        try:
            return base64.b64decode("".join(found[1].split()) if found else "?", validate=True)
        except ValueError:
            raise InputError(f"{shown(path)} is a damaged key") from None

    file = Path(path).expanduser()
    if os.name == "posix" and file.stat().st_mode & 0o077:
        note(f"other users can open the key {shown(path)}: chmod 600 it")
    elif sys.platform == "win32":
        note(NO_FILE_MODES)
    return Key(file, block("CERTIFICATE"), hashlib.sha256(block("PRIVATE KEY")).digest())


def signing_key(key: Key) -> "Ed25519PrivateKey":
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        secret = load_pem_private_key(read_bytes(key.path), None)
    except (TypeError, ValueError):
        secret = None
    if not isinstance(secret, Ed25519PrivateKey):
        raise InputError(f"{shown(key.path)} is a damaged key")
    return secret
