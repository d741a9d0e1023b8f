"""Production accounting: totals over days and months that close, with their uncertainty."""
