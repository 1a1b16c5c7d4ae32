"""A land manager's questions: assessments, corridors, reserves, restoration and scenarios.

Start at `assessment`. `subject` turns a kernel or a species into what every tool needs, `futures` runs a
species forward, and `worth` holds the objectives by which reserves, sites and corridors are chosen.
"""
