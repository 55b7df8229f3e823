from ._backward import Backward as Backward
from ._foh import FirstOrderHold as FirstOrderHold
from ._tustin import Tustin as Tustin
from ._zoh import ZeroOrderHold as ZeroOrderHold
