from .coordinates import Coordinates as Coordinates
from .covariance import Covariance as Covariance
from .param import *  # noqa: F403
