"""The paper's map from parameters to K in floats, its Jacobian and its domain."""
