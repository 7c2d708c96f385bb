"""The job types of sessions: the agent, and its two helpers."""
