from ._problem import CVRP as CVRP
