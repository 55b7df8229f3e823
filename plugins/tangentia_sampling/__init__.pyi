from ._backward import Backward as Backward
from ._foh import FirstOrderHold as FirstOrderHold
from ._loewner import LoewnerDiscretiser as LoewnerDiscretiser
from ._optimal import Optimal as Optimal
from ._tustin import Tustin as Tustin
from ._zoh import ZeroOrderHold as ZeroOrderHold
