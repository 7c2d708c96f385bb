"""Each service's errors, in its own words, and what an adapter makes of them."""

import pytest

from fanfold.errors import Fault
from tests.model_server import Raw, Reply, failure
from tests.providers.servers import anthropic, gemini, ollama

INVALID = "invalid_request_error"
OVER_QUOTA = "You exceeded your current quota, please check your plan and billing details."


def gemini_quota(quota_id):
    violations = {"violations": [{"quotaId": quota_id, "quotaValue": "10"}]}
    return gemini.failure(429, "RESOURCE_EXHAUSTED", OVER_QUOTA, violations, {"retryDelay": "26s"})


def anthropic_400(message):
    return anthropic.failure(400, INVALID, message)


def gemini_400(message, *details):
    return gemini.failure(400, "INVALID_ARGUMENT", message, *details)


def cases(table):
    return [
        (key, protocol, row) for key, by in table.items() for protocol in by for row in by[protocol]
    ]


# OpenAI, vLLM, llama.cpp, OpenRouter and Ollama's /v1 are all "openai".
TOO_LONG_BY_WINDOW = {
    4096: {
        "openai": [
            failure(400, "Input tokens exceed the configured limit of 4096 tokens."),
            Raw(400, {"object": "error", "message": "maximum context length is 4096 tokens"}),
            failure(400, "This endpoint's maximum context length is 4096 tokens.", code=400),
            failure(400, "request (9000 tokens) exceeds the available context size (4096 tokens)"),
            Raw(500, {"error": {"type": "exceed_context_size_error", "n_ctx": 4096}}),
            failure(400, "prompt is too long: 5000 tokens > 4096 maximum"),
        ],
        "anthropic": [
            anthropic_400("input length and `max_tokens` exceed context limit: 4090 + 20 > 4096")
        ],
        "gemini": [
            Raw(400, [gemini_400("exceeds the maximum number of tokens allowed (4096).").body])
        ],
        "ollama": [
            ollama.failure(400, "request (9000 tokens) exceeds the available context size (4096 ")
        ],
    },
    None: {
        "openai": [
            failure(400, "Your input exceeds the context window of this model."),
            failure(500, "the request exceeds the available context size", code=500),
            failure(400, "the prompt is longer than the context length currently available"),
            failure(429, "Request too large for x: Limit 30000", code="rate_limit_exceeded"),
            Raw(413, b"<html>Too large</html>"),
        ],
        "anthropic": [anthropic.failure(413, "request_too_large", "Too many bytes.")],
    },
}

TURNED_AWAY = {
    Fault.SLOW_DOWN: {
        "openai": [
            failure(429, "Rate limit reached", code="rate_limit_exceeded", type="tokens"),
            failure(429, "Easy", code="slow_down"),
            failure(429, OVER_QUOTA, code=429),
            failure(402, "Too much in flight", headers={"Retry-After": "2"}),
        ],
        "anthropic": [anthropic.failure(429, "rate_limit_error", "This request would exceed")],
        "gemini": [gemini_quota("GenerateRequestsPerMinutePerProjectPerModel")],
    },
    Fault.OUT_OF_MONEY: {
        "openai": [
            failure(429, OVER_QUOTA, type="insufficient_quota"),
            failure(429, "Over", code="credit_balance_exhausted"),
            failure(429, "Over", code="organization_usage_limit_exceeded"),
            failure(429, "Over", code="project_spend_limit_exceeded"),
            failure(402, "No credit", code=402),
        ],
        "anthropic": [
            anthropic_400("Your credit balance is too low to access the Anthropic API."),
            anthropic_400("You have reached your specified API usage limits."),
            anthropic.failure(402, "billing_error", "Pay."),
            anthropic.failure(
                429,
                "rate_limit_error",
                "Over.",
                details={"error_code": "enforced_spend_limit_reached"},
            ),
        ],
        "gemini": [
            gemini.failure(402, "FAILED_PRECONDITION", "Your prepayment credits are depleted."),
            gemini.failure(429, "RESOURCE_EXHAUSTED", "Your prepayment credits are depleted."),
            gemini_quota("GenerateRequestsPerDayPerProjectPerModel"),
        ],
    },
    Fault.MISCONFIGURED: {
        "openai": [
            failure(401, "Incorrect API key provided", code="invalid_api_key"),
            failure(401, "Invalid API Key", code=401, type="authentication_error"),
            Raw(401, {"error": "Unauthorized"}),
            failure(403, "Country not supported"),
            failure(404, "The model `x` does not exist", code="model_not_found"),
            failure(400, "x is not a valid model ID", code=400),
            failure(400, "'temperature' does not support 0", code="unsupported_value"),
        ],
        "anthropic": [
            anthropic.failure(401, "authentication_error", "invalid x-api-key"),
            anthropic.failure(404, "not_found_error", "model: x"),
            anthropic_400("`temperature` is deprecated for this model."),
        ],
        "gemini": [
            gemini_400("API key not valid. Please pass a valid API key."),
            gemini_400("No.", {"reason": "API_KEY_INVALID"}),
            gemini.failure(404, "NOT_FOUND", "models/x is not found for API version v1beta"),
        ],
        "ollama": [
            ollama.failure(404, "model 'x' not found"),
            ollama.failure(400, "x does not support tools"),
        ],
    },
    Fault.REJECTED: {
        "openai": [failure(400, "Invalid prompt")],
        "anthropic": [anthropic_400("messages: text content blocks must be non-empty")],
        "gemini": [gemini_400("Function call is missing a thought_signature")],
        "ollama": [ollama.failure(400, "invalid message")],
    },
    Fault.TRANSIENT: {
        "openai": [
            failure(503, "Busy", code="server_is_overloaded"),
            failure(503, "Loading model", code=503, type="unavailable_error"),
            failure(400, "Try again", headers={"x-should-retry": "true"}),
        ],
        "anthropic": [anthropic.failure(529, "overloaded_error", "Overloaded")],
        "gemini": [gemini.failure(503, "UNAVAILABLE", "This model is experiencing high demand.")],
        "ollama": [ollama.failure(503, "server busy, please try again.  maximum pending requests")],
    },
}

PERHAPS_BILLED = {
    Fault.SLOW_DOWN: {"openai": [failure(200, "Slow down", code=429)]},
    Fault.REJECTED: {
        "openai": [
            failure(403, "Your input was flagged", code=403),
            failure(500, "Hopeless", headers={"x-should-retry": "false"}),
            Reply("Some", finish_reason="content_filter"),
            Reply(None, refusal="I cannot help with that."),
        ],
        "anthropic": [Reply(None, "refusal"), Reply("Some", "refusal")],
        "gemini": [
            *(Reply("Some", reason) for reason in ("SAFETY", "RECITATION", "BLOCKLIST")),
            *(Reply(None, reason) for reason in ("PROHIBITED_CONTENT", "SPII", "LANGUAGE")),
            Raw(200, {"promptFeedback": {"blockReason": "OTHER"}}),
        ],
    },
    Fault.TRANSIENT: {
        "openai": [
            failure(408, "Timed out", code=408),
            failure(502, "Model down", code=502),
            Raw(200, {"choices": []}),
            Raw(200, {"choices": [{"finish_reason": "stop", "message": {"content": 7}}]}),
            Raw(200, {"choices": [{"error": {"code": 502, "message": "Down"}}]}),
            Reply("Some", finish_reason="abort"),
            Reply("Some", finish_reason="error"),
        ],
        "anthropic": [anthropic.failure(500, "api_error", "Internal server error")],
        "gemini": [
            gemini.failure(500, "INTERNAL", "An internal error has occurred."),
            *(Reply(None, f"{kind}_CALL") for kind in ("MALFORMED_FUNCTION", "UNEXPECTED_TOOL")),
            *(Reply(None, reason) for reason in ("TOO_MANY_TOOL_CALLS", "OTHER")),
        ],
        "ollama": [ollama.failure(500, "model runner has stopped"), Reply(None, "unload")],
    },
}


@pytest.mark.parametrize(("window", "protocol", "response"), cases(TOO_LONG_BY_WINDOW))
async def test_too_long_is_recognised_with_its_window(error_for, response, window):
    error = await error_for(response)
    assert (error.fault, error.context_window) == (Fault.TOO_LONG, window)


@pytest.mark.parametrize(("fault", "protocol", "response"), cases(TURNED_AWAY))
async def test_a_request_that_is_turned_away_is_sorted_and_free(
    server, error_for, on_delta, fault, response
):
    error = await error_for(response, on_delta)
    assert (error.fault, error.unbilled, len(server.calls)) == (fault, True, 1)
    assert error.details == {"status": response.status}


@pytest.mark.parametrize(("fault", "protocol", "response"), cases(PERHAPS_BILLED))
async def test_any_other_failure_is_sorted_and_may_have_cost(
    server, error_for, on_delta, fault, response
):
    error = await error_for(response, on_delta)
    assert (error.fault, error.unbilled, len(server.calls)) == (fault, False, 1)


@pytest.mark.parametrize(
    ("protocol", "response"),
    [
        ("openai", failure(429, "Please try again in 26s.")),
        ("anthropic", anthropic.failure(429, "rate_limit_error", "Wait", {"Retry-After": "26"})),
        ("gemini", gemini_quota("TokensPerMinute")),
    ],
)
async def test_the_wait_that_a_service_asks_for_is_passed_on(error_for, response):
    assert (await error_for(response)).retry_after_seconds == 26
