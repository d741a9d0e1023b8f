"""How well a run of results did: the scorecard, the report and its charts."""
