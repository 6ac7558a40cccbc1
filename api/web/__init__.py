"""Pages for people. Each calls the API's own route functions, so it has the CLI's commands, roles and limits."""
