"""Measurements of rego-torch. Run them from the root of the repository."""
