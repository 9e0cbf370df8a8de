"""Requests for the objects under one prefix of a bucket, repeated through an outage."""

import contextlib
import io
import math
import os
import random
import time
from collections.abc import Callable
from typing import Any, TypeVar

import boto3
import botocore
from botocore import exceptions
from botocore.config import Config

from runner.errors import InputError, StorageError, warn

_OUTAGE_SECONDS = 15 * 60
_FIRST_CONTACT_SECONDS = 3  # a store that has never answered is more likely misnamed than down
_HURRIED_SECONDS = 10  # within the 30 that SLURM and Kubernetes leave between SIGTERM and SIGKILL
_NOTICE_SECONDS = 2
_LONGEST_PAUSE_SECONDS = 3
_BUSY = (408, 429, 500, 503)
_UNREACHED = (502, 504)
_BROKEN = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.CredentialRetrievalError,
)

_Answer = TypeVar("_Answer")
_answered: set[tuple[str, str]] = set()  # the endpoints and buckets that this process has heard from


class Conflict(Exception):
    """The object is not in the state that a request named."""


class Refused(StorageError):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Objects:
    def __init__(self, location: str) -> None:
        self._location = location
        self._bucket, _, path = location.removeprefix("s3://").partition("/")
        self._prefix = f"{path}/" if path else ""
        self._deadline = math.inf
        self.has_conditions = True  # some stores refuse a request that names one
        try:
            self._client = _client()
        except (exceptions.BotoCoreError, ValueError) as error:
            raise InputError(f"{location}: cannot use the AWS settings: {error}") from None
        self._store = self._client.meta.endpoint_url, self._bucket

    def hurry(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + _HURRIED_SECONDS)

    def listed(self, start: str = "", delimiter: str = "") -> dict[str, str]:
        """The ETag of each name with this start. Given a delimiter, what lies deeper is named once, up to it."""
        options = {"Delimiter": delimiter} if delimiter else {}

        def request() -> dict[str, str]:
            found: dict[str, str] = {}
            pages = self._client.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=self._bucket, Prefix=self._prefix + start, **options):
                found |= {entry["Key"]: entry["ETag"] for entry in page.get("Contents", ())}
                found |= {entry["Prefix"]: "" for entry in page.get("CommonPrefixes", ())}
            return {key.removeprefix(self._prefix): tag for key, tag in found.items()}

        return self._patiently("list the files", request)

    def tag(self, name: str) -> str | None:
        """By listing: to credentials that are scoped to a prefix, S3 may call a missing object forbidden."""
        return self.listed(name).get(name)

    def get(self, name: str, patient: bool = True) -> tuple[bytes, str]:
        """The bytes, and their ETag."""

        def request() -> tuple[bytes, str]:
            answer = self._client.get_object(Bucket=self._bucket, Key=self._prefix + name)
            with contextlib.closing(answer["Body"]) as body:
                return body.read(), answer["ETag"]

        try:
            return self._patiently(f"read {name}", request, patient)
        except Refused as error:
            if error.status == 404 or (error.status == 403 and self.tag(name) is None):
                raise FileNotFoundError(f"{self._location}/{name}") from None
            raise

    def put(self, name: str, data: bytes, over: str | None, patient: bool = True) -> None:
        """In one request, so whole or not at all; and only over this ETag, or with None where there is no object."""
        condition = {"IfMatch": over} if over else {"IfNoneMatch": "*"}
        self._change(
            "write", name, lambda **keys: self._client.put_object(Body=io.BytesIO(data), **keys), condition, patient
        )

    def delete(self, name: str, tag: str | None, patient: bool = True) -> None:
        """Only if it has this ETag, where one is given."""
        self._change("remove", name, self._client.delete_object, {"IfMatch": tag} if tag else {}, patient)

    def _change(
        self, action: str, name: str, send: Callable[..., Any], condition: dict[str, str], patient: bool
    ) -> None:
        keys = {"Bucket": self._bucket, "Key": self._prefix + name} | (condition if self.has_conditions else {})
        try:
            self._patiently(f"{action} {name}", lambda: send(**keys), patient)
        except Refused as error:
            if error.status in (409, 412) or (error.status == 404 and "IfMatch" in keys):
                raise Conflict from None
            raise

    def _patiently(self, action: str, request: Callable[[], _Answer], patient: bool = True) -> _Answer:
        started, pause, told = time.monotonic(), 0.05, False
        try:
            while True:
                try:
                    answer = request()
                except (exceptions.ClientError, exceptions.BotoCoreError) as error:
                    reason = self._passing_reason(action, error)
                else:
                    _answered.add(self._store)
                    return answer
                waited = time.monotonic() - started
                if self._store not in _answered and waited > _FIRST_CONTACT_SECONDS:
                    raise InputError(f"{self._location}: cannot reach the bucket {self._bucket!r}: {reason}")
                if waited > _OUTAGE_SECONDS:
                    self._deadline = started  # what is left to write need not wait as long again
                if not patient or time.monotonic() > self._deadline:
                    raise StorageError(f"{self._location}: cannot {action}: {reason}")
                if waited > _NOTICE_SECONDS and self._store in _answered and not told:
                    warn(
                        f"{self._location}: S3 is failing ({reason}). Trying again for {_OUTAGE_SECONDS // 60} minutes"
                    )
                    told = True
                time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        except KeyboardInterrupt:
            self.hurry()
            raise

    def _passing_reason(self, action: str, error: Exception) -> str:
        """Why a request failed, if it may succeed later. Otherwise this raises."""
        if isinstance(error, _BROKEN):
            return f"no answer from {self._client.meta.endpoint_url}"
        if not isinstance(error, exceptions.ClientError):
            raise InputError(f"{self._location}: cannot {action}: {error}") from None
        status, details = error.response["ResponseMetadata"]["HTTPStatusCode"], error.response.get("Error", {})
        code = details.get("Code", "")
        if status in _BUSY or code == "RequestTimeout":
            _answered.add(self._store)
        elif code == "NoSuchBucket":
            raise InputError(f"{self._location}: there is no bucket {self._bucket!r}. Create it first") from None
        elif status not in _UNREACHED:
            raise Refused(f"{self._location}: cannot {action}: {code}: {details.get('Message')}", status) from None
        return f"{status} {code}"


def _client() -> Any:
    session = boto3.Session(region_name=os.environ.get("AWS_REGION") or None)
    settings = Config(
        connect_timeout=3,
        read_timeout=10,
        retries={"total_max_attempts": 1},
        signature_version=None if session.get_credentials() else botocore.UNSIGNED,  # a public bucket needs none
        request_checksum_calculation="when_required",  # not every store takes AWS's newer checksums
        response_checksum_validation="when_required",
    )
    return session.client("s3", config=settings)
