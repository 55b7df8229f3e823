from ._backward import Backward as Backward
from ._foh import FirstOrderHold as FirstOrderHold
from ._loewner_discretiser import LoewnerDiscretiser as LoewnerDiscretiser
from ._optimal._minimax import Optimal as Optimal
from ._tustin import Tustin as Tustin
from ._zoh import ZeroOrderHold as ZeroOrderHold
