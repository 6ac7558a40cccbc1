"""Holds the SDK code that the service and CLI share: routing, rendering, provider formats, retries. Not public."""
