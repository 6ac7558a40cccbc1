"""Runs the demo.

Like any other user of the service, the demo releases and sends traffic through the API and the SDK.
"""
