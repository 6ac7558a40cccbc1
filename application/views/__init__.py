"""Read models: what the API and the pages show of releases, experiments, versions and traffic."""
