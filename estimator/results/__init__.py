"""The results that the estimator's functions return."""
