"""Draft a plant file from a history: match its columns, propose figures, and write it."""
