from fcml.features._spectral import SpectralConnectivity
from fcml.features._power import BandPower
