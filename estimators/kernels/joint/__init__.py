"""The kernels of `joint`, the estimator that also finds out what is wrong with its model."""
