"""Running a species forward, with its uncertainty. Start at `project`, which drives the `engine`."""
