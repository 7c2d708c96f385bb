"""Tells the OpenAPI document what the gate does, which no route declares for itself."""

from fastapi import FastAPI

from api.http.auth import is_guarded

_BEARER = {
    "type": "http",
    "scheme": "bearer",
    "description": "The operator's token, or a project's key.",
}


def describe_security(app: FastAPI) -> None:
    document = app.openapi()  # FastAPI keeps it, and serves this very object
    document["components"]["securitySchemes"] = {"bearer": _BEARER}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["security"] = [{"bearer": []}] if is_guarded(path) else []
