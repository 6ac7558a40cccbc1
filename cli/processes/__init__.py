"""Running the service's processes."""
