"""Patches that are either occupied or empty (Hanski & Ovaskainen 2000).

Start at `model`, the public class, and then `rates`, its data. `selection` and `incidence` learn a
`species` from `surveys`, in any of the `survey_forms`, through `inference`. `projection` runs it forward.
"""
