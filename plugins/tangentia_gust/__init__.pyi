from ._actuators import with_actuators as with_actuators
