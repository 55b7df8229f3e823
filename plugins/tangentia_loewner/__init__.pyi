from ._loewner import Loewner as Loewner
