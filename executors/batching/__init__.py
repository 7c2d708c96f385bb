"""`--batch`: calls are gathered, sent to a provider's batch API, and answered hours later."""
