"""Job types that a project or a plugin defines. docs/job-types.md is their manual."""
