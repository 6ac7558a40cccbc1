import time


def eventually(condition, seconds=60, what=None):
    """Waits until `condition()` gives something true, and gives that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what or condition}"
        time.sleep(0.03)
    return found
