"""The statsmodels face: model and result classes. They delegate the arithmetic downward."""
