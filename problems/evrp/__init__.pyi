from ._problem import EVRP as EVRP
