"""The SDK's routing, rendering and provider formats, which the service uses too. Not public."""
