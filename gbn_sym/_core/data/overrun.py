from gbn_sym._core.data.experiment import check_length  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.unrolled_length import last_steps  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.unrolled_length import unused_step_notes as overrun  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
