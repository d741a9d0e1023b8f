"""Units in Redis: logs, leases, commits, backup and the embedded server."""
