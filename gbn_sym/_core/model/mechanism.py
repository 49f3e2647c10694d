from gbn_sym._core.model.interventions import Mechanism  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
