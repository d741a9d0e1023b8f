"""The step that every event goes through, its state, and the choice of estimator and adviser."""
