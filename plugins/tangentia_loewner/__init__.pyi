from ._loewner._choices._sample_choice import Loewner as Loewner
from ._stable_fit._stable_realiser import StableFit as StableFit
