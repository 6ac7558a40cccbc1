"""The rules that turn each command into events. The entry point is `domain.lifecycle.decide`."""
