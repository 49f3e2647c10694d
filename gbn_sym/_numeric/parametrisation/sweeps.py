from gbn_sym._numeric.parametrisation.covariance import FloatMatrix as FloatMatrix  # OLD NAME
from gbn_sym._numeric.parametrisation.covariance import dense as dense  # OLD NAME
from gbn_sym._numeric.parametrisation.covariance import selector as selector  # OLD NAME
from gbn_sym._numeric.parametrisation.covariance import substitution as substitution  # OLD NAME
