from ._hypervolume import normalised_hypervolumes as normalised_hypervolumes
from ._problem import Assets as Assets
