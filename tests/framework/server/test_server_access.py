import datetime
import ipaddress
import json
import os
import socket

import pyarrow.parquet as pq
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pyarrow import flight

from support.live import RING, coupled, pairs, pairs_in
from support.server import ServerProcess
from topostream import InputError, Settings
from topostream.server import Server, ServerSettings

ROWS = coupled((2000, RING))
TOKEN = {"TOPOSTREAM_TOKEN": "open-sesame"}


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    path, pem = tmp_path_factory.mktemp("tls") / "cert.pem", serialization.Encoding.PEM
    path.write_bytes(builder.add_extension(address, critical=False).sign(key, hashes.SHA256()).public_bytes(pem))
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.with_suffix(".key").write_bytes(private)
    return path


@pytest.fixture(scope="module")
def server(certificate):
    tls = ("--tls-cert", certificate, "--tls-key", certificate.with_suffix(".key"))
    with ServerProcess("--resolver", "real", "--max-streams", 1, *tls, env=TOKEN, tls=certificate) as server:
        server.put("ring", ROWS)
        yield server


def test_the_token_and_tls_let_a_client_in(server):
    assert (server.flight_url[:11], server.http_url[:8]) == ("grpc+tls://", "https://")
    assert pairs_in(server.topology("ring")) == pairs(RING)
    assert pairs_in(json.loads(server.get("/api/streams/ring/topology")[1])) == pairs(RING)


@pytest.mark.parametrize("headers", [[], [(b"authorization", b"Bearer wrong")]])
def test_every_flight_call_needs_the_token(server, headers):
    client, options = server.client, flight.FlightCallOptions(headers=headers)
    ring = flight.FlightDescriptor.for_path("ring")
    for call in (
        lambda: list(client.list_flights(options=options)),
        lambda: client.list_actions(options),
        lambda: client.get_flight_info(ring, options),
        lambda: list(client.do_action(flight.Action("topology", b"ring"), options)),
        lambda: client.do_get(flight.Ticket("ring"), options).read_all(),
        lambda: client.do_put(ring, ROWS.schema, options)[0].close(),
        lambda: client.do_exchange(ring, options)[0].close(),
    ):
        with pytest.raises(flight.FlightUnauthenticatedError):
            call()


@pytest.mark.parametrize("path", ["/", "/metrics", "/api/streams", "/api/streams/ring/topology"])
def test_every_route_but_healthz_needs_the_token(server, path):
    assert [server.get(path, headers)[0] for headers in ({}, {"authorization": "Bearer no"}, None)] == [401, 401, 200]
    assert server.get("/healthz", {})[0] == 200


def test_streams_are_limited(server):
    with pytest.raises(flight.FlightServerError, match="--max-streams"):
        server.put("second", ROWS)


def test_replay_takes_the_token_from_the_environment(server, certificate, cli, tmp_path):
    pq.write_table(ROWS, path := tmp_path / "ring.parquet")
    command = ("replay", path, "--to", server.flight_url, "--tls-ca", certificate, "--speed", "max")
    assert cli(*command, env=os.environ | TOKEN).returncode == 0
    assert server.streams()["ring"]["samples"] == 4000
    refused = cli(*command)
    assert (refused.returncode, "TOPOSTREAM_TOKEN" in refused.stderr) == (2, True)


def test_listening_beyond_loopback_takes_a_token_or_a_flag():
    """The settings alone are asked, so nothing listens."""
    with pytest.raises(InputError, match="--allow-anonymous"):
        ServerSettings(host="0.0.0.0").check_exposure(None)
    ServerSettings(host="0.0.0.0").check_exposure("token")
    ServerSettings(host="0.0.0.0", allow_anonymous=True).check_exposure(None)


@pytest.mark.parametrize("flag", ["port", "http_port"])
def test_a_port_in_use_is_named(flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        server = Server(Settings(), ServerSettings(**{"port": 0, "http_port": 0, flag: taken.getsockname()[1]}))
        with pytest.raises(InputError, match=f"another --{flag.replace('_', '-')}"), server:
            pass


def test_a_certificate_that_does_not_load_is_refused(certificate):
    with pytest.raises(InputError, match="for TLS"):
        Server(Settings(), ServerSettings(tls_cert=certificate, tls_key=certificate))
