"""A POST whose answer is read whole, which is nearly every call of a bulk run.

aiohttp's client was two fifths of an executor's time, and this takes a third of that. It follows no
redirect, and knows no proxy, cookie or stream.
"""

from fanfold.providers.posting.pool import (
    CONNECT_SECONDS,
    KEEP_ALIVE_SECONDS,
    NotConnectedError,
    Pool,
)

__all__ = ["CONNECT_SECONDS", "KEEP_ALIVE_SECONDS", "NotConnectedError", "Pool"]
