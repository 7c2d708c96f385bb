"""The words that every part uses for jobs."""

from enum import StrEnum


class Status(StrEnum):
    PENDING = "pending"
    PLANNING = "planning"
    EXECUTING = "executing"
    WAITING_FOR_CHILDREN = "waiting_for_children"
    PAUSED = "paused"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"
    SKIPPED = "skipped"


ENDED = frozenset({Status.COMPLETED, Status.FAILED, Status.CANCELLED, Status.SKIPPED})


class Priority(StrEnum):
    INTERACTIVE = "interactive"
    BACKGROUND = "background"


class JobType(StrEnum):
    """The engine's own types. Any other has a `JobDefinition`."""

    EXECUTE = "execute"  # asks a model
    PLAN = "plan"  # runs a recipe
    PREPARE = "prepare"  # applies `where`, `unnest` and `split` to one input
    ARRANGE = "arrange"  # applies a plugin's strategy
    COMBINE = "combine"  # merges sources for a parent that is a little too long
    TURN = "turn"  # one model call of a session's job
    FOLD = "fold"  # answers for one piece of a parent that is too long


MEDIA_GENERATION = "media_generation"
AGENT = "agent"
SUGGEST_REPLY = "suggest_reply"
FILE_CHANGE_EXPLAIN = "file_change_explain"
"""The registered types that come with Fanfold."""

SESSION_JOBS = frozenset({AGENT, SUGGEST_REPLY, FILE_CHANGE_EXPLAIN})
"""Only a session queues these."""

NOT_NEEDED = "not_needed"
"""The error type of a straggler that was cancelled because an eager job went on without it."""
