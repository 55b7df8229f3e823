from ._aircraft import Aircraft as Aircraft
from ._files._format import AircraftFile as AircraftFile
from ._files._format import load_aircraft as load_aircraft
from ._fit._fitted import AerodynamicFit as AerodynamicFit
from ._flutter._diagram import Flutter as Flutter
from ._flutter._onsets import Onset as Onset
from ._model._sensors import Sensor as Sensor
