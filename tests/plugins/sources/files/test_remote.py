"""Files in an S3 bucket, served by a small store on loopback."""

import io
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq
import pytest

from support.files import read, text, values
from topostream import InputError
from topostream_plugins.sources.files import Comtrade, arrow
from topostream_plugins.sources.files.access import with_suffix

SECRET = "dummy-secret"


class Bucket(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append(self.path)
        url, objects = urlsplit(self.path), self.server.objects
        key, status, headers = unquote(url.path).removeprefix("/bucket").lstrip("/"), 200, {}
        if "forbidden" in key:
            status, body = 403, b"<Error><Code>AccessDenied</Code></Error>"
        elif "list-type" in url.query:
            keys = [key for key in objects if key.startswith(parse_qs(url.query).get("prefix", [""])[0])]
            entries = "".join(f"<Contents><Key>{key}</Key><Size>{len(objects[key])}</Size></Contents>" for key in keys)
            body = f"<ListBucketResult><KeyCount>{len(keys)}</KeyCount>{entries}</ListBucketResult>".encode()
        elif key not in objects:
            status, body = 404, b"<Error><Code>NoSuchKey</Code></Error>"
        elif wanted := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            status, body = 206, objects[key][int(wanted[1]) : int(wanted[2]) + 1]
            headers = {"Content-Range": f"bytes {wanted[1]}-{wanted[2]}/{len(objects[key])}"}
        else:
            body = objects[key]
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body * (self.command == "GET"))

    def do_HEAD(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def store(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Bucket)
    server.objects, server.requests, endpoint = {}, [], f"127.0.0.1:{server.server_port}"
    query = f"?scheme=http&endpoint_override={endpoint}&region=us-east-1"
    server.url = lambda key: f"s3://dummy-key:{SECRET}@bucket/{key}{query}"
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    opened = pa.fs.FileSystem.from_uri

    class OnlyLoopback:
        """A URL that has lost its query fails the test, and never reaches another host."""

        @staticmethod
        def from_uri(url):
            assert url.startswith("s3://dummy-key:")
            assert url.endswith(query)
            return opened(url)

    monkeypatch.setattr("pyarrow.fs.FileSystem", OnlyLoopback)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def parquet(samples, **options):
    pq.write_table(pa.table({f"c{k}": column for k, column in enumerate(samples.T)}), file := io.BytesIO(), **options)
    return file.getvalue()


def test_a_wide_parquet_file_takes_few_requests(store):
    samples = np.random.default_rng(0).normal(size=(600, 300))
    store.objects["wide.parquet"] = parquet(samples, row_group_size=200)
    np.testing.assert_array_equal(values(read(store.url("wide.parquet"))[0]), samples)
    assert len(store.requests) <= 6


@pytest.mark.parametrize("held", [2000, 20_000], ids=["a group is too large", "a few groups fit"])
def test_a_file_larger_than_what_is_held_is_read_whole(store, monkeypatch, held):
    monkeypatch.setattr(arrow, "FETCHED_BYTES", held)
    store.objects["long.parquet"] = parquet(
        samples := np.random.default_rng(0).normal(size=(2000, 3)), row_group_size=400
    )
    np.testing.assert_array_equal(values(read(store.url("long.parquet"))[0]), samples)


def test_a_records_second_file_keeps_the_query(store, tmp_path):
    assert with_suffix("s3://bucket/a.cfg?note=b.cfg", ".dat") == "s3://bucket/a.dat?note=b.cfg"
    whole = Comtrade().example(tmp_path)
    _, configuration, samples = re.split(r"---.*---\n", (tmp_path / "example.cff").read_text())
    store.objects |= {"records/trip.cfg": configuration.encode(), "records/trip.DAT": samples.encode()}
    for key in ("records/trip.cfg", "records"):
        assert read(store.url(key)) == read(whole)


def test_names_and_notes_show_nothing_of_the_url_but_its_path(store):
    store.objects |= {
        f"site/{name}.csv": text([["t", "a"], *([k / 4, k % size] for k in range(20))]).encode()
        for name, size in (("north", 3), ("south", 5))
    }
    store.objects["site/about.txt"] = b"Calibrated"
    table, notes = read(store.url("site"))
    assert table.schema.names == ["time", "north", "south"]
    assert "recording: about.txt." in notes


def test_a_refusal_of_the_store_is_not_called_damage(store):
    with pytest.raises(InputError, match="ACCESS_DENIED") as refusal:
        read(store.url("forbidden.parquet"))
    assert not re.search(f"damaged|{SECRET}", str(refusal.value))
