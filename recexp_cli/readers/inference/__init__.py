"""Schema inference: profile a sample, propose whole plans, rank them and return one `ReadPlan`.

A plan is a set of flags, so the code that executes it needs nothing from this package.
"""
