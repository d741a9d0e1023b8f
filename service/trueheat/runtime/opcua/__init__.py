"""The OPC UA connector's role: tags into events, and answers into tags."""
