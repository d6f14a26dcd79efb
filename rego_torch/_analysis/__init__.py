"""Questions to a study: predictions, checks of its models, verification and yield."""
