"""TLS with client certificates, and SASL PLAIN, in front of a test broker that has neither."""

import asyncio
import contextlib
import struct
import threading

_API_VERSIONS, _SASL_HANDSHAKE, _SASL_AUTHENTICATE = 18, 17, 36
_AUTHENTICATION_FAILED = 58


async def _frame(reader):
    size = await reader.readexactly(4)
    return size + await reader.readexactly(int.from_bytes(size))


async def _admit(client, to_client, broker, to_broker, login):
    """Passes nothing but a request for versions until the client has logged in."""
    while True:
        request = await _frame(client)
        api, version, correlation = struct.unpack_from(">hhi", request, 4)
        if api == _API_VERSIONS:
            to_broker.write(request)
            to_client.write(await _frame(broker))
            continue
        admitted = api == _SASL_AUTHENTICATE and request.endswith(login)
        if api == _SASL_HANDSHAKE:
            body = struct.pack(">hih5s", 0, 1, 5, b"PLAIN")
        else:
            body = struct.pack(">hhi", 0 if admitted else _AUTHENTICATION_FAILED, -1, 0) + bytes(8 * (version > 0))
        to_client.write(struct.pack(">ii", len(body) + 4, correlation) + body)
        if api != _SASL_HANDSHAKE:
            return admitted


async def _copy(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()


@contextlib.contextmanager
def gate(port, broker_port, context, user, password):
    async def serve_one(client, to_client):
        broker, to_broker = await asyncio.open_connection("127.0.0.1", broker_port)
        with (
            contextlib.suppress(OSError, EOFError, asyncio.CancelledError),
            contextlib.closing(to_client),
            contextlib.closing(to_broker),
        ):
            if await _admit(client, to_client, broker, to_broker, f"\0{user}\0{password}".encode()):
                await asyncio.gather(_copy(client, to_broker), _copy(broker, to_client))

    async def serve():
        async with await asyncio.start_server(serve_one, "127.0.0.1", port, ssl=context):
            listening.set()
            await asyncio.to_thread(done.wait)

    listening, done = threading.Event(), threading.Event()
    thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
    thread.start()
    assert listening.wait(30)
    try:
        yield
    finally:
        done.set()
        thread.join(10)
