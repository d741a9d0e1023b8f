"""Redis itself: the connection to any layout of servers, and the embedded one."""
