"""The JSON API's routes. `api.app` discovers each module's `router` automatically."""
