"""Notices for the user, on their way from another process to the driver's log."""

import logging
from collections.abc import Callable

LOGGER = "stopline"


class _Forwarder(logging.Handler):
    def __init__(self, send: Callable[[str], None]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send(record.getMessage())


def forward_notices(send: Callable[[str], None]) -> None:
    logger = logging.getLogger(LOGGER)
    logger.addHandler(_Forwarder(send))
    logger.setLevel(logging.INFO)
    logger.propagate = False


def relay(notice: str) -> None:
    logging.getLogger(LOGGER).info(notice)
