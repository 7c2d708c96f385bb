"""Ids. A job's or an artifact's id is its run's id followed by its place in that run.

A place depends on the recipe and the inputs alone. So a new planner arrives at the ids that a
lost one used, and the rows of one run lie together in every index.
"""

import secrets
from hashlib import blake2b
from typing import Any

import orjson

RUN_ID_LENGTH = 16


def new_run_id() -> str:
    return secrets.token_hex(RUN_ID_LENGTH // 2)


def input_id(run_id: str, number: int) -> str:
    """Inputs are numbered in order, so a range of ids is a page of inputs."""
    return f"{run_id}{number:016x}"


def place(*parts: str) -> str:
    return blake2b("\0".join(parts).encode(), digest_size=8).hexdigest()


def digest(value: Any) -> str:
    """Of a JSON value, whatever the order of its keys."""
    return blake2b(orjson.dumps(value, option=orjson.OPT_SORT_KEYS), digest_size=16).hexdigest()


def place_of(id: str) -> str:
    return id[RUN_ID_LENGTH:]


def id_beneath(parent_id: str, *parts: str) -> str:
    """The id of a child job, or of a piece of an artifact."""
    return parent_id[:RUN_ID_LENGTH] + place(place_of(parent_id), *parts)
