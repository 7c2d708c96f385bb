"""The one shape of an error, and the one place where exceptions become answers."""

import traceback
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection
from starlette.responses import JSONResponse

from fanfold.errors import (
    ConflictError,
    FanfoldError,
    InputError,
    NotFoundError,
    QueueFullError,
    RecipeError,
    UsageError,
)
from fanfold.logs import log
from fanfold.store.database import StoreUnavailableError
from fanfold.text import storable_json

RETRY_AFTER_SECONDS = 5
SHOWN_FAULTS = 20

RETRY_LATER = {"Retry-After": str(RETRY_AFTER_SECONDS)}


class ErrorDetail(BaseModel):
    code: str
    message: str
    details: dict[str, Any]


class ErrorAnswer(BaseModel):
    error: ErrorDetail


class ApiError(HTTPException):
    """An HTTPException, because FastAPI lets no other kind out of reading a body."""

    def __init__(
        self,
        status: int,
        code: str,
        message: str,
        details: dict[str, Any] | None = None,
        *,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(status, message, headers)
        self.status = status
        self.code = code
        self.message = message
        self.details = details or {}


def answers(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`: the errors that it can answer with."""
    return {status: {"model": ErrorAnswer} for status in statuses}


def handle_errors(app: FastAPI) -> None:
    async def handle(connection: HTTPConnection, error: Exception) -> JSONResponse:
        return error_response(error)

    invalid = (RequestValidationError, WebSocketRequestValidationError)
    for kind in (HTTPException, *invalid, FanfoldError, ClientDisconnect, Exception):
        app.add_exception_handler(kind, handle)


def error_response(cause: Exception) -> JSONResponse:
    error = _translate(cause)
    body = {"code": error.code, "message": error.message, "details": error.details}
    return JSONResponse({"error": storable_json(body)}, error.status, error.headers)


def _translate(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case HTTPException(status_code=status):
            code = HTTPStatus(status).name.lower()
            return ApiError(status, code, f"{error.detail}.", headers=error.headers)
        case RequestValidationError() | WebSocketRequestValidationError():
            faults = [_fault(fault) for fault in error.errors()[:SHOWN_FAULTS]]
            return ApiError(422, "invalid_request", " ".join(faults), {"faults": faults})
        case ClientDisconnect():
            return ApiError(400, "bad_request", "The request ended early.")
        case NotFoundError():
            return ApiError(404, "not_found", str(error))
        case ConflictError():
            return ApiError(409, "job_conflict", str(error))
        case RecipeError():
            return ApiError(422, "invalid_recipe", str(error), {"faults": error.faults})
        case InputError():
            return ApiError(422, "invalid_input", str(error))
        case UsageError():
            return ApiError(422, "invalid_request", str(error))
        case QueueFullError():
            return ApiError(429, "queue_full", str(error), headers=RETRY_LATER)
        case StoreUnavailableError():
            # The cause names hosts and paths, which are the operator's business.
            log.warning("store_unavailable", cause=str(error))
            message = "Postgres is not available. Try again shortly."
            return ApiError(503, "unavailable", message, headers=RETRY_LATER)
        case FanfoldError():  # any other kind goes on to uvicorn, which logs it
            log.error("request_failed", stack_trace="".join(traceback.format_exception(error)))
    return ApiError(500, "internal_error", "The request failed. The server's log has the cause.")


def _fault(fault: Mapping[str, Any]) -> str:
    """It names the field, and leaves the value out: that may be huge, or a secret."""
    place = ".".join(f"{part!s:.80}" for part in fault["loc"])
    return f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."
