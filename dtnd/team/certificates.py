"""The X.509 twin of the compact chain, which TLS needs: root, then invite, then node."""

import datetime
import ssl
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from bundle import eid
from bundle.signing import Signer
from convergence.tcpcl.tls import Tls
from dtnd.team.keyfile import write_secret

BUNDLE_EID = x509.ObjectIdentifier("1.3.6.1.5.5.7.8.11")
BUNDLE_SECURITY = x509.ObjectIdentifier("1.3.6.1.5.5.7.3.35")
_NO_CHECK_TIME = 0x200000
"""OpenSSL's X509_V_FLAG_NO_CHECK_TIME, for which `ssl` has no name."""
_IA5_STRING = 0x16
_DER, _PEM = serialization.Encoding.DER, serialization.Encoding.PEM


def _private(signer: Signer) -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(signer.seed)


def _name(key: bytes) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, key[:6].hex())])


def _builder(key: bytes, issuer: Signer) -> x509.CertificateBuilder:
    start, end = datetime.datetime(1970, 1, 1), datetime.datetime(9999, 12, 31, 23, 59, 59)
    return x509.CertificateBuilder(
        _name(issuer.public), _name(key), Ed25519PublicKey.from_public_bytes(key), 1, start, end
    )


def _authority(key: bytes, issuer: Signer, path_length: int) -> x509.Certificate:
    constraints = x509.BasicConstraints(ca=True, path_length=path_length)
    return _builder(key, issuer).add_extension(constraints, critical=True).sign(_private(issuer), None)


def for_invite(root: Signer, invite: bytes) -> bytes:
    return _authority(invite, root, 0).public_bytes(_DER)


def for_node(invite: Signer, key: bytes, name: str) -> bytes:
    node_id = eid.of_node(name).text.encode()
    alias = x509.OtherName(BUNDLE_EID, bytes([_IA5_STRING, len(node_id)]) + node_id)
    uses = [BUNDLE_SECURITY, ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    builder = _builder(key, invite).add_extension(x509.SubjectAlternativeName([alias]), critical=False)
    return (
        builder.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .sign(_private(invite), None)
        .public_bytes(_DER)
    )


def subject_of(certificate: bytes) -> tuple[bytes, list[str]]:
    """The key and the node IDs that a certificate states. Raises ValueError if it has none."""
    parsed = x509.load_der_x509_certificate(certificate)
    key = parsed.public_key()
    try:
        aliases = parsed.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, x509.DuplicateExtension, x509.UnsupportedGeneralNameType) as error:
        raise ValueError(str(error)) from None
    if not isinstance(key, Ed25519PublicKey):
        raise ValueError("its key is not Ed25519")
    names = aliases.get_values_for_type(x509.OtherName)
    return key.public_bytes_raw(), [name.value[2:].decode() for name in names if name.type_id == BUNDLE_EID]


def tls_for(node: Signer, root: bytes, certificates: tuple[bytes, ...], folder: Path) -> Tls:
    # A trust anchor is a name and a key. Making its certificate here keeps the root's out of every invite.
    anchor = _authority(root, node, 1).public_bytes(_DER)
    key = _private(node).private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    pem = key + b"".join(ssl.DER_cert_to_PEM_cert(each).encode() for each in certificates)
    client, server = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.num_tickets = 0
    # `ssl` loads keys only from a path. The file is kept, so that a start on a full disk need not write it.
    path = folder / "tls.pem"
    if not path.exists() or path.read_bytes() != pem:
        write_secret(path, pem.decode())
    for context in (client, server):
        context.check_hostname = False
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
        context.load_verify_locations(cadata=anchor)
        context.load_cert_chain(path)
    return Tls(client, server)
