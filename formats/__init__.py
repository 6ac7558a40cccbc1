"""What users write: manifests, suites and policies."""
