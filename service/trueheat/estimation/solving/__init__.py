"""Constrained least squares for one heat or a window, dense or sparse, under any loss."""
