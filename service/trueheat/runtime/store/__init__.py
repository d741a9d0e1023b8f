"""Units in Redis: logs, leases, commits and backup."""
