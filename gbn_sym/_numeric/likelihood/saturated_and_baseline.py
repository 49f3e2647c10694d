from gbn_sym._numeric.likelihood.gaussian import approximate_saturated_moments as filled_in  # noqa: E501, F401, I001, RUF100  # OLD NAME
