"""The connection to a server: credentials, one session, its subscription, and its renewal."""
