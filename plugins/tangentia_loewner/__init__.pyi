from ._loewner._framework import Loewner as Loewner
from ._stable_fit._stable_realiser import StableFit as StableFit
