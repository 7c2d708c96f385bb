"""Where a client wants its stream to begin."""

import re

from api.http.errors import ApiError
from fanfold.recipes.faults import quoted
from fanfold.store.tails import Head

_CURSOR = re.compile(r"seq:([0-9]{1,18})")


def parse_cursor(text: str) -> int:
    if match := _CURSOR.fullmatch(text):
        return int(match[1])
    message = f'{quoted(text)} is not an event id. Send one as "seq:12", or "seq:0" for all events.'
    raise ApiError(400, "invalid_cursor", message)


def check_cursor(cursor: int, head: Head) -> None:
    if cursor > head.last_seq:
        last = f"seq:{head.last_seq}"
        message = f"This run has no event seq:{cursor}. Its latest is {last}."
        raise ApiError(400, "invalid_cursor", message, {"last_event_id": last})
    if head.expired_seq == head.last_seq:
        message = "This run's events are past retention. Its status and results remain."
        raise ApiError(410, "events_expired", message)
    if cursor < head.expired_seq:
        earliest = f"seq:{head.expired_seq}"
        message = f"This run's events up to {earliest} are past retention. Resume from there."
        raise ApiError(410, "events_expired", message, {"earliest_cursor": earliest})
