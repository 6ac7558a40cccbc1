"""The event-sourced core: commands, events, state, `decide` and `evolve`."""
