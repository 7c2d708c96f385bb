"""The Python client. What to send and when to give up is decided once, free of I/O, in
`exchanges`, `submitting` and `following`; `blocking` and `asynchronous` only carry it out."""
