"""Each module here has a `router`, which `api.app` finds by itself."""
