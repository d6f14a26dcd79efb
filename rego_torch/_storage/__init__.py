"""The journal: a study's records on disk, their format and their lock."""
