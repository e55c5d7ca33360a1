from ._problem import Evacuation as Evacuation
