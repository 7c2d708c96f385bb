"""What Fanfold counts. Each process tallies in memory, at the cost of a dictionary update."""

from fanfold.metrics.tally import Counter, Histogram

JOBS_QUEUED = Counter("jobs_queued", "Root jobs accepted.", "type")
DEDUPE_HITS = Counter("dedupe_hits", "Submissions answered with an existing job.", "type")
QUEUE_REFUSALS = Counter("queue_refusals", "Submissions refused as queue_full.")
QUEUE_WAIT = Histogram("queue_wait_seconds", "From ready to claimed, for root jobs.", "priority")
ROOT_LATENCY = Histogram("root_seconds", "From submitted to ended, for root jobs.", "type")
ROOTS_ENDED = Counter("roots_ended", "Root jobs that ended.", "type", "status")
JOBS_ENDED = Counter("jobs_ended", "Jobs beneath a root that ended.", "type", "status")
RETRIES = Counter("retries", "Attempts that failed and were tried again.", "cause")
FAILURES = Counter("failures", "Jobs that failed for good.", "type", "cause")
RECOVERIES = Counter("recoveries", "Root jobs taken over from a lost worker.", "type")
CHECKPOINT_RESUMES = Counter("checkpoint_resumes", "Attempts begun from a checkpoint.", "type")
TOKENS = Counter("tokens", "Tokens read and written by models.", "model", "direction")
COST = Counter("cost_dollars", "Spent on models with a known price.", "model")
TIERS = Counter("context_tiers", "Jobs by the context tier that they ended in.", "tier")
RECONNECTIONS = Counter("stream_reconnections", "Streams opened with a cursor.")
DROPPED_STREAMS = Counter("streams_dropped", "Clients dropped because they stopped reading.")
REPLAY_LAG = Histogram("stream_replay_seconds", "From opening a stream until it is live.")
PUBLISH_LATENCY = Histogram("event_publish_seconds", "From an event's commit to the API.")
