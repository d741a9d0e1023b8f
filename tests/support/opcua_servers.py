"""A test PLC in a process of its own, on either OPC UA stack, and a cable that can be cut."""

import asyncio
import json
import shutil
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from tests.support.redis_servers import free_port
from trueheat_connectors.opcua.client.certificates import make_certificate

HERE = Path(__file__).parent
PLANT, DECOY = "urn:test:plant", "urn:test:decoy"
USER, PASSWORD = "operator", "pässword-7c1e"
NODES_PER_CALL = 6


def certificate(folder, name, *, uri=None):
    """Make name.der, the same as name.crt in PEM, and the key name.pem."""
    der, key = folder / f"{name}.der", folder / f"{name}.pem"
    made = make_certificate(der, key, uri=uri or f"urn:test:{name}", host="localhost", days=90)
    (folder / f"{name}.crt").write_bytes(made.public_bytes(Encoding.PEM))
    return der, key


def issue(folder, name, *, by=None, authority=False, days=90, host="127.0.0.1"):
    """As `certificate`, but signed by the one named `by`. It ends so many `days` from now."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    signer = _key(folder, by) if by else key
    subject, issuer = (x509.Name.from_rfc4514_string(f"CN={it}") for it in (name, by or name))
    span = now - timedelta(days=9), now + timedelta(days=days)
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), *span
    )
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.IPAddress(ip_address(host))]
    usage = x509.KeyUsage(
        True, True, True, True, False, authority or not by, authority, False, False
    )
    for extension in (
        x509.SubjectAlternativeName(names),
        x509.BasicConstraints(authority, None),
        usage,
    ):
        builder = builder.add_extension(extension, critical=False)
    made = builder.sign(signer, hashes.SHA256())
    (folder / f"{name}.der").write_bytes(made.public_bytes(Encoding.DER))
    (folder / f"{name}.crt").write_bytes(made.public_bytes(Encoding.PEM))
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (folder / f"{name}.pem").write_bytes(pem)
    return made


def revocation_list(folder, authority, *revoked, days=7, signer=None):
    now, name = datetime.now(UTC), x509.Name.from_rfc4514_string(f"CN={authority}")
    entries = [x509.RevokedCertificateBuilder(it.serial_number, now).build() for it in revoked]
    span = now - timedelta(days=9), now + timedelta(days=days)
    builder = x509.CertificateRevocationListBuilder(name, *span, revoked_certificates=entries)
    path = folder / f"{authority}.crl"
    made = builder.sign(_key(folder, signer or authority), hashes.SHA256())
    path.write_bytes(made.public_bytes(Encoding.DER))
    return path


def _key(folder, name):
    return load_pem_private_key((folder / f"{name}.pem").read_bytes(), None)


class PlcProcess:
    """Encrypted only, with one trusted client and one user. `stack` is asyncua or node-opcua."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.port = stack, folder, free_port()
        certificate(folder, "server")
        certificate(folder, "client")
        (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
        self.login = {
            "endpoint": f"opc.tcp://127.0.0.1:{self.port}",
            "certificate": str(folder / "client.der"),
            "private_key": str(folder / "client.pem"),
            "server_certificate": str(folder / "server.der"),
            "username": USER,
            "password_file": str(folder / "password"),
        }

    def start(self, *, namespaces=(PLANT, DECOY), uri="urn:test:server", lenient=False, user=None):
        """A `lenient` one also offers Sign and Basic256. `user` is a certificate to let in."""
        options = {
            "port": self.port,
            "folder": str(self.folder),
            "uri": uri,
            "certificate": str(self.folder / "server.crt"),
            "private_key": str(self.folder / "server.pem"),
            "client_certificate": str(self.folder / "client.der"),
            "user": USER,
            "password": PASSWORD,
            "namespaces": namespaces,
            "limit": NODES_PER_CALL,
            "lenient": lenient,
            "user_certificate": user and str(user),
        }
        if self.stack == "asyncua":
            options["certificate"] = str(self.folder / "server.der")
            program = [sys.executable, HERE / "opcua_asyncua_server.py"]
        else:
            ready = shutil.which("node") and (HERE / "node_opcua/node_modules").is_dir()
            assert ready, "this test needs Node, and: npm install --prefix tests/support/node_opcua"
            program = ["node", HERE / "node_opcua/server.js"]
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(
                [*program, json.dumps(options)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        assert self._reply() == "ready"

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def ask(self, *command):
        self.process.stdin.write(json.dumps(command) + "\n")
        self.process.stdin.flush()
        return self._reply()

    def _reply(self):
        line = self.process.stdout.readline()
        assert line, (self.folder / "server.log").read_text()[-3000:]
        return json.loads(line)


class Cable:
    """Passes a loopback port on to another, until it is cut or stalled."""

    def __init__(self, target):
        self.port, self.connections = free_port(), 0
        self._target, self._ends, self._listener = target, set(), None
        self._passing = asyncio.Event()
        self._passing.set()

    async def mend(self):
        self._listener = await asyncio.start_server(self._connect, "127.0.0.1", self.port)

    def stall(self):
        """A partition: no byte passes, and neither end is told."""
        self._passing.clear()

    def resume(self):
        self._passing.set()

    def cut(self):
        self.resume()
        self._listener.close()
        for end in self._ends:
            end.transport.abort()

    async def _connect(self, reader, writer):
        self.connections += 1
        self._ends.add(writer)
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
            self._ends.add(far_writer)
            await asyncio.gather(
                self._pass_on(reader, far_writer), self._pass_on(far_reader, writer)
            )
        writer.close()

    async def _pass_on(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                await self._passing.wait()
                writer.write(data)
        await self._passing.wait()
        writer.close()
