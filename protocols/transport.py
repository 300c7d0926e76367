"""Messages for acknowledged hops and for routes to the base station, common to all kinds."""

from typing import NamedTuple

from onehop.protocols.codec import Message


class Parcel(NamedTuple):
    """A message that the receiver must acknowledge."""

    serial: int
    body: Message


class Ack(NamedTuple):
    serial: int


class Advert(NamedTuple):
    """The sender's hops to the base station. None withdraws its route and asks for another."""

    hops: int | None


class Relay(NamedTuple):
    """A message on its way to the base station; `hops` is the distance of the last forwarder."""

    origin: int
    serial: int
    hops: int
    body: Message


TRANSPORT_MESSAGES = (Parcel, Ack, Advert, Relay)
