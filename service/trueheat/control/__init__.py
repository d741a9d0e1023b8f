"""From a result or a charge to advice: one folder for each adviser."""
