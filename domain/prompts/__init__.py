"""A prompt version's content, and how two versions compare."""
