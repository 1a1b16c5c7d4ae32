"""Estimating the occupancy model from surveys.

Start at `fit`. A `request` becomes a `design` of terms; `estimation` climbs its `likelihood`; `conclusion`
makes a species of the maximum, with its `uncertainty`; and `results` binds `forecast` and `held_out` to it.
"""
