from ._loewner import Loewner as Loewner
from ._stable_fit import StableFit as StableFit
