"""Running estimators on recordings and simulations, and judging the result."""
