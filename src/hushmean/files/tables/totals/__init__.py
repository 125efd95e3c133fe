"""The signs of a row that sums up others: its label, and the arithmetic."""
