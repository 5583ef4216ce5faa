"""Internal: checks of what the methods assume, with a module for each assumption.

A check takes a study, a fitted model or a few numbers, and returns the findings that it makes. It
raises no warning itself: ``fit`` does that, once, for the estimate that a user sees.
"""
