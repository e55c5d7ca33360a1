from ._problem import Maintenance as Maintenance
