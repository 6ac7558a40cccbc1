"""The work behind commands that take several steps, such as sync, export and eval."""
