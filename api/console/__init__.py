"""The web console: static files that use the public API, and the way to sign in to them."""
