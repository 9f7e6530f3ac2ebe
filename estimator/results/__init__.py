"""The results that the estimator's functions return, as one frozen class each. Their text is in `qecid.reports`."""
