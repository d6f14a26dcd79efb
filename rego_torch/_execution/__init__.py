"""Running a simulator: in this thread, in worker processes, or on the user's executor."""
