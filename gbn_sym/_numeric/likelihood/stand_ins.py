from gbn_sym._numeric.likelihood.likelihood import with_input_placeholders as scaled_to  # noqa: E501, F401, I001, RUF100  # OLD NAME
