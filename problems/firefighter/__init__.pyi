from ._problem import Firefighter as Firefighter
