"""Provides what every command needs: common options, credentials, the HTTP client and output."""
