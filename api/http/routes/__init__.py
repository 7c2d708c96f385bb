"""One router a file. `api.http.app` lists them."""
