"""From tags to snapshots: triggers, phases, gathered values and periodic samples."""
