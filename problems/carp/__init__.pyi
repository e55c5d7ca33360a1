from ._front_distance import distance_to_front as distance_to_front
from ._problem import CARP as CARP
