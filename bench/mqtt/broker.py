"""Connecting to a broker, and connecting again for as long as it takes."""

import asyncio
import os
import random
import secrets
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import aiomqtt

from bench.config.mqtt import PASSWORD_VARIABLE, USERNAME_VARIABLE, MqttConfig
from bench.display.background import log, sleep_unless
from bench.errors import InputError

ANSWER_TIMEOUT_S = 5.0
_KEEPALIVE_S = 10
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 15.0
_FIRST_FAILURE_CODE = 0x80
_LOGIN_REFUSED = (134, 135)  # "Bad user name or password" and "Not authorized"


class Client(aiomqtt.Client):
    async def greet(self) -> None:
        try:
            await self.__aenter__()
        except aiomqtt.MqttError as error:
            # aiomqtt reports a broker that hangs up at once as one that is silent.
            if str(error) == "Operation timed out" and self._client.socket() is None:
                raise ConnectionError(
                    "it hung up; check mqtt:// or mqtts://, the login and cert_file"
                ) from error
            raise

    async def listen_to(self, topic: str, qos: int = 1) -> bool:
        """Whether the broker grants the subscription: aiomqtt returns a refusal, not raises it."""
        granted = await self.subscribe(topic, qos=qos)
        return all(getattr(code, "value", code) < _FIRST_FAILURE_CODE for code in granted)

    def hang_up(self) -> None:
        """Close the socket without DISCONNECT, which would wait on a frozen broker.

        aiomqtt also leaves the socket open when a broker accepts it and then says nothing.
        """
        link = self._client.socket()
        if isinstance(link, socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # Beneath TLS, if there is any.


class Broker:
    """Checks credentials and certificates when made, so that mistakes show before a run."""

    def __init__(self, config: MqttConfig) -> None:
        self.url = config.url
        self._address = config.address
        self._tls = _tls_context(config) if self._address.tls else None
        self._username = os.environ.get(USERNAME_VARIABLE) or None
        self._password = os.environ.get(PASSWORD_VARIABLE) or None
        if self._password and not self._username:
            raise InputError(f"{PASSWORD_VARIABLE} is set alone. Set {USERNAME_VARIABLE} too.")

    async def stay_connected(
        self,
        converse: Callable[[Client], Awaitable[None]],
        closing: asyncio.Event,
        *,
        on_trouble: Callable[[str], None],
        will: Callable[[], aiomqtt.Will | None] = lambda: None,
    ) -> None:
        """Call `converse` on each new connection, until it returns or `closing` is set."""
        # One identifier throughout makes the broker drop the dead connection, will and all.
        identifier = f"cellbench{secrets.token_hex(6)}"
        retry_s = _FIRST_RETRY_S
        while True:
            last_try, began = closing.is_set(), time.monotonic()
            try:
                return await self._connect(identifier, will(), converse)
            except (aiomqtt.MqttError, OSError) as error:
                on_trouble(_explain(error))
            if last_try:
                return None
            if time.monotonic() - began > _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            # Jitter spreads out the benches that lost the broker together.
            await sleep_unless(closing, retry_s * random.uniform(0.75, 1.0))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _connect(
        self,
        identifier: str,
        will: aiomqtt.Will | None,
        converse: Callable[[Client], Awaitable[None]],
    ) -> None:
        client = Client(
            self._address.host,
            self._address.port,
            identifier=identifier,
            username=self._username,
            password=self._password,
            tls_context=self._tls,
            will=will,
            timeout=ANSWER_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            max_queued_incoming_messages=10_000,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=log,
        )
        try:
            await client.greet()
            await converse(client)
            await client.__aexit__(None, None, None)
        finally:
            client.hang_up()


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise InputError(
            f"{config.ca_file}: cannot be read as a certificate ({error.strerror}). "
            "Give the broker's CA certificate as a PEM file."
        ) from None
    if config.cert_file:
        try:
            # With no password given, OpenSSL would stop and ask for one on the terminal.
            context.load_cert_chain(config.cert_file, config.key_file, password=lambda: "")
        except OSError as error:
            raise InputError(
                f"{config.cert_file}: cannot be loaded with its key ({error.strerror}). "
                "Give PEM files as cert_file and key_file, the key without a passphrase."
            ) from None
    return context


def _explain(error: Exception) -> str:
    text = str(error)
    if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _LOGIN_REFUSED:
        return f"it refused the login; check {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
    if "CERTIFICATE_VERIFY_FAILED" in text:
        reason = text.partition("failed: ")[2].partition(" (_ssl")[0]
        return f"its certificate is not trusted ({reason}); check the host and --mqtt-ca-file"
    if "timed out" in text:
        return "it does not answer"
    if isinstance(error, aiomqtt.MqttCodeError) or "Disconnected" in text:
        return "the connection broke"
    return text
