from ._kohler import Kohler as Kohler
from ._nehari import Nehari as Nehari
