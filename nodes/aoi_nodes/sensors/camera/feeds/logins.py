"""Answers a web camera's demand for a login: basic (RFC 7617) or digest (RFC 7616)."""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "MD5": "md5"}
"""The strongest first."""
_ITEM = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


@dataclass
class Challenge:
    """One way of logging in that a camera offers. Headers are Latin-1, so a character here is a byte."""

    scheme: str
    fields: dict[str, str]
    uses: int = 0

    @property
    def algorithm(self) -> str:
        """Without any `-sess`."""
        return self.fields.get("algorithm", "MD5").upper().removesuffix("-SESS")

    @property
    def is_stale(self) -> bool:
        """The password was right, but its nonce had run out."""
        return self.fields.get("stale", "").lower() == "true"

    def answer(self, user: bytes, password: bytes, target: str, cnonce: str = "") -> str:
        """The `Authorization` header for a GET of `target`."""
        self.uses += 1
        if self.scheme == "basic":
            return "Basic " + base64.b64encode(user + b":" + password).decode()
        name = user.decode("latin-1")
        count = f"{self.uses:08x}"
        cnonce = cnonce or secrets.token_hex(8)
        realm = self.fields.get("realm", "")
        nonce = self.fields.get("nonce", "")
        secret = self._hash(name, realm, password.decode("latin-1"))
        if self.fields.get("algorithm", "").lower().endswith("-sess"):
            secret = self._hash(secret, nonce, cnonce)
        quoted = {"username": name, "realm": realm, "nonce": nonce, "uri": target}
        bare = {key: self.fields[key] for key in ("algorithm",) if key in self.fields}
        if "qop" in self.fields:
            response = self._hash(secret, nonce, count, cnonce, "auth", self._hash("GET", target))
            quoted["cnonce"] = cnonce
            bare |= {"qop": "auth", "nc": count}
        else:
            response = self._hash(secret, nonce, self._hash("GET", target))
        quoted |= {"response": response} | {
            key: self.fields[key] for key in ("opaque",) if key in self.fields
        }
        escaped = {key: '"' + re.sub(r'(["\\])', r"\\\1", value) + '"' for key, value in quoted.items()}
        return "Digest " + ", ".join(f"{key}={value}" for key, value in (escaped | bare).items())

    def _hash(self, *parts: str) -> str:
        return hashlib.new(_HASHES[self.algorithm], ":".join(parts).encode("latin-1")).hexdigest()


def best_challenge(headers: Iterable[str]) -> Challenge | None:
    """The strongest that we can answer in these `WWW-Authenticate` headers."""
    offers: list[Challenge] = []
    for item in _ITEM.finditer(", ".join(headers)):
        name, quoted, bare = item.groups()
        if quoted is None and bare is None:
            offers.append(Challenge(name.lower(), {}))
        elif offers:
            offers[-1].fields[name.lower()] = bare if quoted is None else re.sub(r"\\(.)", r"\1", quoted)
    for algorithm, function in _HASHES.items():
        for offer in offers if function in hashlib.algorithms_available else ():
            if offer.scheme == "digest" and offer.algorithm == algorithm:
                return offer
    return next((offer for offer in offers if offer.scheme == "basic"), None)
