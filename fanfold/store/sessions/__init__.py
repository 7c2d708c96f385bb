"""The tables of processes and sessions."""
