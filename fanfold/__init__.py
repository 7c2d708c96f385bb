"""Durable map-reduce for LLM work."""
