"""Bytes that differ from all others, and read the same.

An ETag is a hash of an object's bytes. A stamp makes sure that an ETag, once replaced, never comes back.
"""

import io
import secrets

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_BITS = 64
_ZIP_END, _ZIP_END_BYTES = b"PK\x05\x06", 22  # the last record of an archive, which ends in its comment's length


def stamped(name: str, data: bytes) -> bytes:
    stamp = bytes(secrets.choice(b" \t") for _ in range(_BITS))
    if name.endswith(".parquet") and data.endswith(b"PAR1"):
        # Between the pages, which are found from the file's start, and the footer, which is found from its end.
        footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
        return data[:footer] + stamp + data[footer:]
    if name.endswith(".npz") and (end := data.rfind(_ZIP_END, -_ZIP_END_BYTES - _BITS)) >= 0:
        return data[: end + _ZIP_END_BYTES - 2] + _BITS.to_bytes(2, "little") + stamp
    return data.rstrip(b" \t") + stamp  # JSON may end in white space


def blank(name: str, data: bytes) -> bytes | None:
    """A part with no rows, or a checkpoint with no steps. None for other files."""
    sink = io.BytesIO()
    if name.endswith(".parquet"):
        pq.write_table(pq.read_schema(pa.BufferReader(data)).remove_metadata().empty_table(), sink)
    elif name.endswith(".npz"):
        np.savez(sink, steps=0)
    return sink.getvalue() or None
