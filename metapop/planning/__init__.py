"""A land manager's questions: assessments, corridors, reserves and scenarios. Start at `assessment`."""
