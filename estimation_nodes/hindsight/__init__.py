"""Estimates, and the decisions behind them, from the whole of a recording."""
