"""The connection to a broker."""

import os
import queue
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from topostream import InputError
from topostream_mqtt.messages import Message, parse

BATCH_SECONDS = 0.1
MAX_QUEUED = 100_000
PASSWORD_VARIABLE = "TOPOSTREAM_MQTT_PASSWORD"
_SHARED = re.compile(r"^(\$share/[^/+#]+|\$queue)/")


class Subscription:
    """One topic at a broker, connected while it is entered. Paho's thread receives, and reconnects with back-off."""

    def __init__(self, location: str, time_key: str, ca_file: Path | None, note: Callable[[str], None]) -> None:
        try:
            url = urlsplit(location, allow_fragments=False)
            self._host, self._port = url.hostname or "", url.port or (8883 if url.scheme == "mqtts" else 1883)
        except ValueError as error:
            raise InputError(f"The MQTT location cannot be read: {error}. Write mqtt://HOST:PORT/TOPIC.") from None
        if url.password:
            raise InputError(f"Put the MQTT password in {PASSWORD_VARIABLE}; a location is shown in results.")
        self._topic = unquote(url.path[1:])
        # A broker delivers the messages of a shared subscription under their own topics.
        self._filter = _SHARED.sub("", self._topic, count=1)
        if self._filter.split("/")[0] == "$share":
            raise InputError(f"Write mqtt://HOST:PORT/$share/GROUP/TOPIC for a shared subscription, not {location}.")
        if url.query or not (self._host and self._filter) or not _is_filter(self._filter):
            raise InputError(f"Write mqtt://HOST:PORT/TOPIC, with + or a final # as a whole level, not {location}.")
        self._time_key, self._note = time_key, note
        self._queue: queue.Queue[Message] = queue.Queue(MAX_QUEUED)
        self._refusal: str | None = None
        self._subscription_refusal: str | None = None
        if self._filter != self._topic:
            note("The subscription is shared, so the messages that go to other members of its group are missing.")
        self._accepted = False
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(1, 30)
        self._client.on_connect, self._client.on_message = self._on_connect, self._on_message
        self._client.on_subscribe = self._on_subscribe
        if url.username:
            self._client.username_pw_set(unquote(url.username), os.environ.get(PASSWORD_VARIABLE))
        if url.scheme == "mqtts":
            try:
                self._client.tls_set(str(ca_file) if ca_file else None)
            except OSError as error:
                raise InputError(f"Cannot use {ca_file} as mqtt.ca_file: {error}.") from None

    def __str__(self) -> str:
        return f"{self._topic} at {self._host}:{self._port}"

    def __enter__(self) -> "Subscription":
        try:
            self._client.connect(self._host, self._port)
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot reach the broker for {self}: {error}. Check its address.") from None
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def receive(self) -> list[Message]:
        """The messages of the next moment."""
        time.sleep(BATCH_SECONDS)
        if self._refusal and not self._accepted:
            raise InputError(f"The broker refused {self}: {self._refusal}. Check the user and {PASSWORD_VARIABLE}.")
        if self._subscription_refusal:
            raise InputError(
                f"The broker refused the subscription to {self} ({self._subscription_refusal}). Check that this user "
                "may read the topic, and that the broker allows such a subscription."
            )
        return [self._queue.get() for _ in range(self._queue.qsize())]

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            return
        if self._accepted:
            self._note(f"The connection for {self} was lost; messages published meanwhile are missing.")
        self._accepted = True
        client.subscribe(self._topic, qos=1)

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        self._subscription_refusal = next((str(reason) for reason in reasons if reason.is_failure), None)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.retain:  # It may be of any age.
            return
        try:
            self._queue.put_nowait(parse(message.topic, message.payload, self._filter, self._time_key))
        except (ValueError, RecursionError):
            self._note(f"Some messages on {message.topic} hold no number, or an unreadable time, and are left out.")
        except queue.Full:
            self._note(f"Messages on {self} came faster than they were read, and some are left out.")


def _is_filter(topic: str) -> bool:
    levels = topic.split("/")
    return "#" not in levels[:-1] and all(len(level) == 1 or not set(level) & set("+#") for level in levels)
