"""What follows once a root job's stop is committed: its log line, its metrics and its hook."""

from contextlib import suppress
from typing import Any

from fanfold import metrics
from fanfold.errors import ConfigError
from fanfold.job_types.hooks import call_hook
from fanfold.job_types.registry import JobModules, load_job_types
from fanfold.jobs import ENDED, Status
from fanfold.logs import log
from fanfold.store.transitions import Stop


async def report_stop(stop: Stop, modules: JobModules, result: Any = None) -> None:
    say = log.error if stop.status is Status.FAILED else log.info
    say(
        "job_queued" if stop.status is Status.PENDING else f"job_{stop.status}",
        job_id=stop.run_id,
        job_type=stop.type,
        project_id=stop.project_id,
        trace_id=stop.trace_id,
        attempt=stop.attempt,
        error=stop.error and {part: stop.error[part] for part in ("type", "message")},
    )
    if stop.status not in ENDED:
        return
    metrics.ROOTS_ENDED.add(stop.type, stop.status)
    metrics.ROOT_LATENCY.observe(stop.age_seconds, stop.type)
    if stop.status is Status.FAILED and stop.error:
        metrics.FAILURES.add(stop.type, stop.error["type"])
    if stop.job:
        with suppress(ConfigError, KeyError):  # `fanfold cancel` may run where the type is unknown
            definition, payload = load_job_types(modules)[stop.type], stop.job["payload"]
            await call_hook(
                definition, stop.status, stop.run_id, stop.project_id, payload, result, stop.error
            )
