"""What is done with an estimate: errors, intervals, residuals and tests."""
