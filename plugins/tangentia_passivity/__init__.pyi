from ._network_fit import NetworkFit as NetworkFit
from ._reducer import PassiveReducer as PassiveReducer
from ._spice import Spice as Spice
from ._stabiliser import Passive as Passive
from ._verdict import Passivity as Passivity
from ._verdict import passivity as passivity
