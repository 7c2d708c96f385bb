"""The HTTP API. `app.py` puts it together; each file in `routes/` is one router."""
