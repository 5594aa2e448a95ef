"""Who the server answers, how much it takes, and how a job is stopped."""

import http.client
import json
import os
import signal
import socket
import sys
import threading
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from opamp_synth import InputError, limits
from opamp_synth.web import jobs, server
from opamp_synth.web.lane import Lane, _work
from opamp_synth.web.request import Request

JOB = json.dumps({"command": "build", "fields": {"target": "2"}})


def ask(address, path, body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(address).netloc)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def test_it_listens_on_the_loopback_address_and_says_when_a_port_is_taken(monkeypatch):
    with server.listen(0) as first:
        host, port = first.getsockname()
        assert (first.family, host) == (socket.AF_INET, "127.0.0.1")
        with pytest.raises(InputError, match="--port"):
            server.listen(port)
        monkeypatch.setattr(server, "_USUAL_PORT", port)
        with server.listen(None) as second:
            assert second.getsockname()[1] != port


def test_only_its_own_host_and_origin_are_answered(address):
    own, port = address.rstrip("/"), urlsplit(address).port
    assert ask(address, "/jobs/draft", JOB, Origin=own)[0] == 200
    assert ask(address, "/", Host=f"localhost:{port}")[0] == 200
    for path, body in (("/", None), ("/form", None), ("/uploads", "x"), ("/jobs/draft", JOB)):
        for host in (f"site.invalid:{port}", f"localhost.invalid:{port}", "127.0.0.1", ""):
            assert ask(address, path, body, Host=host)[0] == 403
        for origin in ("http://site.invalid", "null", f"{own}0", f"{own}.invalid"):
            assert ask(address, path, body, Origin=origin)[0] == 403


def test_it_serves_only_the_page_and_under_a_policy(address):
    policy = ask(address, "/")[2]["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    for path in ("/../server.py", "/%2e%2e/server.py", "/examples.toml"):
        assert ask(address, path)[0] == 404
    assert ask(address, "/jobs/other", JOB)[0] == 404


def test_a_malformed_request_is_refused(address):
    good = json.loads(JOB)
    changes = [
        {"command": "check"},
        {"fields": {"output": "folder"}},
        {"fields": {"plant": {"system": "1"}}},
        {"files": ["a"]},
        {"files": {"a": []}},
        {"decades": [float("nan")]},
        {"decades": [1e9]},
    ]
    for body in ("", "[]", "[" * 100_000, b"\xff", *(json.dumps(good | c) for c in changes)):
        assert ask(address, "/jobs/draft", body)[0] == 400


def test_requests_and_uploads_are_bounded(address):
    assert ask(address, "/jobs/draft", " " * (limits.MAX_REQUEST_BYTES + 1))[0] == 413
    assert ask(address, "/uploads", bytes(limits.MAX_FILE_BYTES + 1))[0] == 413

    def upload(text):
        return json.loads(ask(address, "/uploads", text)[1])["key"]

    job = {"command": "build", "fields": {"target": "a.toml"}}
    body = json.dumps(job | {"files": {"a.toml": upload("target = '2'")}})
    assert b'"circuit"' in ask(address, "/jobs/draft", body)[1]
    for number in range(limits.MAX_UPLOADS):
        upload(str(number))
    assert b'"circuit"' not in ask(address, "/jobs/draft", body)[1]


def test_an_interrupt_that_is_lost_or_disguised_still_cancels_quietly(monkeypatch, capsys):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def job(_):
        Finalised()
        try:
            signal.raise_signal(signal.SIGINT)
        except BaseException:
            raise ValueError("as Matplotlib's compiled code does") from None
        return {"circuit": {}}

    monkeypatch.setitem(jobs._JOBS, "draft", job)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    # The lane waits while a module loads, which is how `python -m pytest` looks to it.
    monkeypatch.setattr("traceback.walk_stack", lambda _: [])
    usual = signal.getsignal(signal.SIGINT)
    try:
        assert list(_work(("draft", Request("build", {})))) == ["problem"]
    finally:
        signal.signal(signal.SIGINT, usual)
    assert capsys.readouterr().err == ""


def test_a_job_ends_when_it_is_cancelled_or_late_and_the_lane_goes_on(tmp_path, monkeypatch):
    # An ngspice that never ends, and that says who it is through a pipe.
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "ngspice").write_text(f"#!/bin/sh\necho $$ $PPID >{pipe}\nexec sleep 1000\n")
    (tmp_path / "ngspice").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    endless = Request("build", {"target": "2", "timeout": "1000s"})
    stop, never, answers = threading.Event(), threading.Event(), []
    with closing(Lane()) as lane:
        job = threading.Thread(target=lambda: answers.append(lane.run("verify", endless, id, stop)))
        job.start()
        ngspice, worker = map(int, pipe.read_text().split()[:2])
        stop.set()
        job.join()
        assert list(answers[0]) == ["problem"]
        with pytest.raises(ProcessLookupError):
            os.kill(ngspice, 0)
        assert "circuit" in lane.run("draft", endless, id, never)
        assert list(lane.run("verify", endless, id, never, seconds=0)) == ["problem"]

        os.kill(worker, 9)
        assert list(lane.run("draft", endless, id, never)) == ["problem"]
        assert "circuit" in lane.run("draft", endless, id, never)
