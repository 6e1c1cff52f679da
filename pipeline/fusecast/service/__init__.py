"""A model in service: the registry, the forecast history and live monitoring. docs/operations.md is the manual."""
