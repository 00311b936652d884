"""What every layer shares: errors, array types, column checks and file writing."""
