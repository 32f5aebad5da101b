"""Chooses among the logins that a web camera offers: basic (RFC 7617) or digest (RFC 7616).

httpx works out the answer. Left to itself it would take the first digest on offer, fail on SHA-512-256, and
garble quotes and bytes that are not UTF-8. Headers are Latin-1 here, so a character is a byte.
"""

import hashlib
import re
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import httpx
from httpx._auth import _DigestAuthChallenge

_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "MD5": "md5"}
"""The name in hashlib of each algorithm, with the strongest first."""
_ITEM = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')
_UNQUOTED = ("algorithm", "qop", "nc")


class Challenge(NamedTuple):
    """One way of logging in that a camera offers."""

    scheme: str
    fields: dict[str, str]

    @property
    def algorithm(self) -> str:
        """The name of the digest's hash function, without any `-sess`."""
        name = self.fields.get("algorithm", "MD5")
        return name.upper().removesuffix("-SESS")

    @property
    def is_stale(self) -> bool:
        """Whether the password was right, but its nonce had run out."""
        return self.fields.get("stale", "").lower() == "true"

    def login(self, user: bytes, password: bytes) -> httpx.Auth:
        """Give the login that answers this challenge in each request that it signs."""
        if self.scheme == "basic":
            return httpx.BasicAuth(user, password)
        return _DigestLogin(user, password, self)


class _DigestLogin(httpx.DigestAuth):
    """A digest login for a challenge that we have chosen. It uses private names of httpx's."""

    def __init__(self, user: bytes, password: bytes, challenge: Challenge) -> None:
        super().__init__(user, password)
        self._offered = challenge.fields
        algorithm = self._offered.get("algorithm", "MD5")
        hash_function = partial(hashlib.new, _HASHES[challenge.algorithm])
        self._ALGORITHM_TO_HASH_FUNCTION = {algorithm.upper(): hash_function}
        self._last_challenge = _DigestAuthChallenge(
            realm=self._offered.get("realm", "").encode("latin-1"),
            nonce=self._offered.get("nonce", "").encode("latin-1"),
            algorithm=algorithm,
            opaque=None,
            qop=b"auth" if "qop" in self._offered else None,
        )

    def _get_header_value(self, header_fields: dict[str, bytes]) -> str:
        """Write the answer's fields. `algorithm` and `opaque` go back just as they came, if they did."""
        fields = {key: value.decode("latin-1") for key, value in header_fields.items()}
        if "algorithm" not in self._offered:
            del fields["algorithm"]
        if "opaque" in self._offered:
            fields["opaque"] = self._offered["opaque"]
        items = []
        for key, value in fields.items():
            if key in _UNQUOTED:
                items.append(f"{key}={value}")
            else:
                escaped = re.sub(r'(["\\])', r"\\\1", value)
                items.append(f'{key}="{escaped}"')
        return ", ".join(items)


def sign(request: httpx.Request, login: httpx.Auth) -> None:
    """Give a request its `Authorization` header. Unlike httpx's client, this never tries a second time."""
    request.headers.encoding = "latin-1"
    next(login.sync_auth_flow(request))


def _read_challenges(headers: Iterable[str]) -> list[Challenge]:
    """Read `WWW-Authenticate` headers, each of which may hold several challenges."""
    offers: list[Challenge] = []
    for item in _ITEM.finditer(", ".join(headers)):
        name, quoted, value = item.groups()
        if quoted is not None:
            value = re.sub(r"\\(.)", r"\1", quoted)
        if value is None:
            offers.append(Challenge(name.lower(), {}))
        elif offers:
            offers[-1].fields[name.lower()] = value
    return offers


def best_challenge(headers: Iterable[str]) -> Challenge | None:
    """Give the strongest challenge in these `WWW-Authenticate` headers that we can answer."""
    offers = _read_challenges(headers)
    for algorithm, function in _HASHES.items():
        if function not in hashlib.algorithms_available:
            continue
        for offer in offers:
            if offer.scheme == "digest" and offer.algorithm == algorithm:
                return offer
    return next((offer for offer in offers if offer.scheme == "basic"), None)
