"""The parties to a run over gRPC, on loopback: as threads, and as a rule-breaking client."""

import queue
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager, suppress

import grpc

import tieline
from tieline.operator.request_filter import RequestFilter
from tieline.operator.terms import Terms
from tieline.runtimes.remote import wire
from tieline.runtimes.remote.certificates import COORDINATOR_NAME
from tieline.runtimes.remote.keyring import Keyring
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.base import Envelope
from tieline_protocol.messages.link import Purpose

SECONDS = 240
"""Only a broken test waits that long."""


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition):
    deadline = time.monotonic() + SECONDS
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def in_thread(function, *arguments, **options):
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Trial:
    """A case that is partitioned with keys, and an address for its coordinator."""

    def __init__(self, root, case="atc9", **options):
        self.root, self.address = root, free_address()
        self.homes = tieline.partition(case, out=root, keys=True, **options)

    def listen(self, command="atc", **options):
        options = {"runtime": "local", "listen": self.address} | options
        return in_thread(getattr(tieline, command), self.root, **options)

    def operate(self, zone, folder=None, **options):
        options = {"runtime": "local", "coordinator": self.address} | options
        return in_thread(tieline.operate, folder or self.homes[zone], **options)

    def operate_all(self, but=(), **options):
        return {zone: self.operate(zone, **options) for zone in self.homes if zone not in but}

    @contextmanager
    def stream(self, zone, replies=(), with_key=True):
        """A connection on which the test gives the replies."""
        keyring, waiting = Keyring.read(self.homes[zone] / "keys"), queue.SimpleQueue()
        own = (keyring.key_path.read_bytes(), keyring.own.pem) if with_key else ()
        credentials = grpc.ssl_channel_credentials(keyring.trusted(None)[0].pem, *own)
        options = [
            ("grpc.ssl_target_name_override", COORDINATOR_NAME),
            ("grpc.enable_http_proxy", 0),
            ("grpc.use_local_subchannel_pool", 1),
        ]
        for reply in replies:
            waiting.put(reply)
        with grpc.secure_channel(self.address, credentials, options) as channel:
            call = channel.stream_stream(f"/{wire.SERVICE}/{wire.CALL}")
            try:
                yield call(iter(waiting.get, None), timeout=SECONDS)
            finally:
                waiting.put(None)


class MockCoordinator:
    """Sends the first zone's request filter whatever the test wants, with no network between."""

    def __init__(self, trial, out, allow="admm", max_rounds=None, **terms):
        self.case, self.zone = tieline.load(trial.root).partitioned, next(iter(trial.homes))
        self.number, self.answered, self.shown = 0, -1, []
        self.request_filter = RequestFilter(
            zone=self.zone,
            home=trial.homes[self.zone],
            out=out,
            terms=Terms.checked(allow, max_rounds, **terms),
            show=self.shown.append,
        )

    @property
    def border(self):
        return self.case.border().seen_by(self.zone)

    def brief(self, role="zone", **purpose):
        return self.send(self.briefing(role, **purpose), counted=False)

    def briefing(self, role="zone", **purpose):
        periods = self.case.exchange_network().periods if role == "coupling" else ()
        home = self.case.factories(role, periods)[self.zone]
        usual = {"command": "dispatch", "method": "admm"}
        return home.briefing(Purpose(**usual | purpose), "a")

    def send(self, request, counted=True):
        self.number += counted
        envelope = Envelope(self.number, self.answered, request)
        reply = decode(self.request_filter.handle(encode(envelope)), Envelope).message
        if counted and getattr(reply, "cause", "") != "protocol":
            self.answered = self.number
        return reply


class Relay:
    """Passes connections on to `target`, and can close them or let them fall silent."""

    def __init__(self, target):
        host, port = target.split(":")
        self._target, self._links = (host, int(port)), []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        in_thread(self._accept)

    def cut(self, silently):
        for ends, muted in self._links:
            muted.set()
            for end in () if silently else ends:
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.cut(silently=False)
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        while near := self._server.accept()[0]:
            try:
                far = socket.create_connection(self._target)
            except OSError:
                near.close()
                continue
            self._links.append(((near, far), muted := threading.Event()))
            for ends in ((near, far), (far, near)):
                ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                in_thread(self._copy, *ends, muted)

    @staticmethod
    def _copy(source, sink, muted):
        with suppress(OSError):
            while data := source.recv(65536):
                if not muted.is_set():
                    sink.sendall(data)
        if not muted.is_set():
            sink.shutdown(socket.SHUT_RDWR)
